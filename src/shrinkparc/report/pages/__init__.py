"""A page for each person: their maps in an interactive viewer, their verdict, their data and their warnings.

The pages open from a folder, where a browser lets them fetch nothing. So a person's maps stand in their page, and what
all pages share is in scripts under viewer/. The viewer is NiiVue, kept unchanged in vendor/. scripts/page.js drives it.
"""
