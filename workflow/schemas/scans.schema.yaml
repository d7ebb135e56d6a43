$schema: https://json-schema.org/draft/2020-12/schema
description: One row of the scans table. Paths are relative to the table; other columns are ignored.
type: object
required: [subject, bold]
properties:
  subject: {type: string, description: The subject's ID. It is text, so 01 is not 1.}
  bold: {type: string, description: "A 4D image, a folder or pattern of 3D images, a surface series, or a table."}
  session: {type: string, description: Runs of one session are joined.}
  run: {type: string, description: Tells the runs of a session apart.}
  hemi: {type: string, description: "L or R, where an ROI has both hemispheres."}
  tr: {type: number, minimum: 0.02, maximum: 30, description: "the repetition time in seconds, not milliseconds"}
  confounds: {type: string, description: "A table with one row a volume, or a motion file."}
  motion: {type: string, description: "A motion file of SPM, FSL or AFNI."}
  censored: {type: string, description: A file that says which volumes a pipeline has censored.}
  wm_mask: {type: string, description: This scan's white-matter mask.}
  csf_mask: {type: string, description: This scan's CSF mask.}
  surface_left: {type: string, description: "The subject's own left midthickness, with the scans' vertices."}
  surface_right: {type: string, description: "The subject's own right midthickness, with the scans' vertices."}
  brain_mask: {type: string, description: This scan's brain mask. Voxels or vertices outside it count as having no signal.}
