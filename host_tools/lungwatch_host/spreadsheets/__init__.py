"""A CSV file or a workbook as rows of text, for patient lists and for labels."""
