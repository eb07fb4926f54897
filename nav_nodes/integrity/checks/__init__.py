"""Each check compares sensors with one another or with the site file, and names the mistake that would explain it."""
