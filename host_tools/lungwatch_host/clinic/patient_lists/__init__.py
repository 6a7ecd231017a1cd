"""Enrolling patients, one by one or from a spreadsheet.

headings.py            which column holds what
sheet.py               the rows as patients, with birthdays.py and plan_columns.py
duplicates.py          who may be the same person
admission.py           what that would change in the clinic, and changing it
questions.py           what any of them must ask a person
"""
