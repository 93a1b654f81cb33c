"""What a cell or a name means: numbers, calendars, numbered labels and the words for them."""
