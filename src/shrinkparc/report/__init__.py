"""Draws report.html: one file with nothing to fetch, which links to the people's pages beside it.

`page` fills templates/. Its first sentence comes from `answer`, which joins what `verdict` and `validation` say of
each ROI. `people` has the table of people, with `quality`'s flags, and sort.js sorts it. `methods` and `methods_data`
write the methods paragraph. figures/ draws the plots and the maps, and pages/ writes each person's page.

Every figure that the report prints is one of a published table, which tests/report/test_forms.py holds.
"""
