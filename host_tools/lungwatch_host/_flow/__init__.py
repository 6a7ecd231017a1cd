"""Flow on the host: its plots, Giraldo's study, and Yildirim's comparison of estimators."""
