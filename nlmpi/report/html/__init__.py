"""The HTML report of a run or a study. `page` writes it, and `content` has the parts that the others fill in."""
