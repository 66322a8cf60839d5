"""One module or folder for each solver. Each hands over `Piece`s."""
