"""Tables, numbers and dates read as people save them, and files written safely."""
