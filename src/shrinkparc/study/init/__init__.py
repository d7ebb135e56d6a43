"""What `shrinkparc init` finds in a folder, and the study file that it writes.

Start with `starter`, which writes the file. It takes the scans from one of three places:

- a scans table that is there already, which `discover` finds;
- the output of fMRIPrep or XCP-D, which `discover` finds and `bids_choices` chooses from;
- any other folder, which `folder_search` searches (by `candidates`, `guesses` and `selection`), and for which
  `starter_table` writes a scans table.

`roi_hints` says which scans suit the ROI. `denoising_defaults` and `fitting_defaults` choose the first settings.
Every choice adds a sentence to a list of ``messages``, which the user is shown. `short_yaml` lays the file out.
"""
