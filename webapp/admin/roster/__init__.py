"""Reading a clinic's patient list from a spreadsheet. What is ambiguous becomes a `Question`."""
