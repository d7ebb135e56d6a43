$schema: https://json-schema.org/draft/2020-12/schema
description: >-
  A study file. docs/configuration.md explains each option. Each description here says what the value must be,
  and is shown when it is not. Values with the format "path" are relative to the study file.
type: object
additionalProperties: false
$defs:
  path: &path {type: [string, "null"], format: path, default: null, description: a path}
  name: &name {type: [string, "null"], default: null, description: a name}
  entity: &entity {type: [string, array, "null"], items: {type: string}, default: null, description: a label or a list of labels}
  roi: &roi
    type: object
    description: "a mapping such as {image: mask.nii.gz}"
    additionalProperties: false
    properties: &selection
      image:
        type: [string, array, "null"]
        format: path
        items: {type: string, format: path}
        minItems: 2
        maxItems: 2
        default: null
        description: a path, or the paths of the left and the right hemisphere
      labels: {type: [array, "null"], minItems: 1, items: {type: [integer, string]}, default: null, description: a list of numbers or names}
      lookup: *path
      threshold: {type: [number, "null"], default: null, description: a number}
      structure: {type: [array, "null"], minItems: 1, items: {type: string}, default: null, description: names of CIFTI structures}
      map: {type: [integer, string, "null"], minimum: 1, default: null, description: a map's name or its number from 1}
properties:
  scans: *path
  bids:
    type: [object, "null"]
    default: null
    description: "a mapping such as {root: derivatives/fmriprep, task: rest}"
    additionalProperties: false
    required: [root]
    properties:
      root: *path
      format: {enum: [volume, cifti, gifti, null], default: null}
      subject: *entity
      session: *entity
      task: *entity
      acq: *entity
      ce: *entity
      rec: *entity
      dir: *entity
      run: *entity
      echo: *entity
      part: *entity
      hemi: *entity
      space: *entity
      cohort: *entity
      res: *entity
      den: *entity
      desc: *entity
      hash: *entity
  tr: {type: [number, "null"], minimum: 0.02, maximum: 30, default: null, description: "the repetition time in seconds, not milliseconds"}
  space: *name
  regions_in: {enum: [columns, rows, null], default: null}
  exclude: {type: array, items: {type: string}, default: [], description: a list of subjects}
  output: {type: string, minLength: 1, format: path, default: results, description: a path}
  rois:
    type: object
    default: {}
    additionalProperties: {<<: *roi, properties: {<<: *selection, parcels: *path, atlas: *name, sides: {enum: [auto, shared, separate], default: auto}}}
    description: a mapping from names to ROIs
  mesh:
    type: object
    default: {}
    additionalProperties: false
    properties:
      left: *path
      right: *path
  preprocessing:
    type: object
    default: {}
    additionalProperties: false
    properties:
      hook: {type: [string, "null"], pattern: '\{input\}[\s\S]*\{output\}|\{output\}[\s\S]*\{input\}', default: null, description: "a shell command with {input} and {output}"}
      drop_volumes: {type: integer, minimum: 0, default: 0, description: a whole number of at least 0}
      confounds:
        anyOf: [{enum: [paper, all, null]}, {type: array, minItems: 1, items: {type: string}}]
        default: null
        description: paper, all, or a list of columns
      detrend: {type: boolean, default: false, description: true or false}
      smoothing_fwhm: {type: [number, "null"], minimum: 0, maximum: 50, default: null, description: "millimetres, from 0 to 50"}
      band_pass: {type: [array, "null"], minItems: 2, maxItems: 2, items: {type: [number, "null"], minimum: 0}, default: null, description: "two frequencies in Hz, such as [0.01, 0.1]"}
      filter_padding: {enum: [odd, even], default: odd}
      censor_fd: {type: [number, "null"], exclusiveMinimum: 0, default: null, description: "millimetres, above 0"}
      min_minutes: {type: [number, "null"], minimum: 0, default: null, description: "minutes, at least 0"}
      motion_format: {enum: [spm, fsl, afni, hcp, null], default: null}
      wm_mask: *path
      csf_mask: *path
      tissue_threshold: {type: number, minimum: 0, exclusiveMaximum: 1, default: 0.95, description: a fraction below 1}
  similarity: {enum: [correlation, eta2], default: correlation}
  target: {<<: *roi, type: [object, "null"], default: null}
  shrinkage:
    type: object
    default: {}
    additionalProperties: false
    properties:
      design: {enum: [single-scan, test-retest, three-part, all-data], default: single-scan}
      sessions: {type: [array, "null"], minItems: 1, uniqueItems: true, items: {type: string}, default: null, description: a list of distinct sessions}
      session_order: {enum: [listed, time], default: listed}
      methods: {type: array, minItems: 1, uniqueItems: true, items: {enum: [common, individual, scaled, global, moderated, anchored, guided]}, default: [global], description: a list of distinct methods}
      scale: {enum: [correlation, fisher], default: correlation}
      theta:
        anyOf: [{enum: [paper, fit]}, {type: number, exclusiveMinimum: 0, maximum: 1}]
        default: paper
        description: paper, fit, or a number above 0 and at most 1
      global_noise:
        anyOf: [{enum: [split, retest]}, {type: number, minimum: 0}]
        default: split
        description: split, retest, or a variance
      prior: *path
      keep_matrices: {type: boolean, default: true, description: true or false}
  parcellation:
    type: object
    default: {}
    additionalProperties: false
    properties:
      algorithm: {enum: [spectral, kmeans, ward, refine], default: spectral}
      k:
        anyOf: [{enum: [atlas]}, {type: array, minItems: 1, uniqueItems: true, items: {type: integer, minimum: 2, maximum: 1000}}]
        default: [5]
        description: atlas, or a list of distinct whole numbers from 2 to 1000 in square brackets
      reach_mm:
        anyOf: [{enum: [auto, null]}, {type: number, exclusiveMinimum: 0}]
        default: auto
        keepsNull: true
        description: auto, null, or millimetres above 0
      seed: {type: integer, minimum: 0, default: 0, description: a whole number of at least 0}
  findings:
    type: object
    default: {}
    additionalProperties: false
    properties:
      sessions: {type: boolean, default: false, description: true or false}
      extend: {type: array, uniqueItems: true, items: {type: string, minLength: 1, format: name-or-path}, default: [], description: a list of distinct CIFTI structures or mask images}
  report:
    type: object
    default: {}
    additionalProperties: false
    properties:
      anatomy: *path
      mesh_left: *path
      mesh_right: *path
  compute:
    type: object
    default: {}
    additionalProperties: false
    properties:
      group_threads: {type: integer, minimum: 1, default: 8, description: a whole number of at least 1}
      group_jobs: {type: [integer, "null"], minimum: 1, maximum: 1000, default: null, description: a whole number from 1 to 1000}
      matrix_mem_mb: {type: integer, minimum: 0, default: 2500, description: "megabytes, at least 0"}
