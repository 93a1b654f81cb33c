"""The third stage: from blocks of series to one labelled array, checked for what looks wrong."""
