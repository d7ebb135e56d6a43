"""Checks of a scan's quality, as functions of arrays, so that the workflow and the estimators warn alike."""
