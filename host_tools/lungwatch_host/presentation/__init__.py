"""Reports, baselines and times as words, tables and pictures."""
