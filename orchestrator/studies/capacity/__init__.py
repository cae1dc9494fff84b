"""`fairbeam capacity`: the most active users of whom a given share is satisfied. docs/study.md gives the method."""
