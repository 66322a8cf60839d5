"""Seed particles from files, as people, spreadsheets and other programs save them."""
