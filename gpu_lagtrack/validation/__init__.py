"""Cases with exact solutions: the paper's, and those that go past it."""
