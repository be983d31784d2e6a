"""A doctor's review: the cards to look at, the edits, and what they teach about later beats."""
