site_name: shrinkparc
site_dir: build/site
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false # so that the site opens from a folder
strict: true # a broken link, a missing anchor or a page that is not listed fails the build
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions: [tables, fenced_code]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options: {docstring_style: numpy, show_source: false, show_root_toc_entry: false, separate_signature: false}
nav:
  - index.md
  - Using it: [walkthrough.md, named-atlases.md, atlases.md, pipelines.md, choosing.md, findings.md, clusters.md, api.md]
  - Tutorials: [tutorial-estimator.md, tutorial-findings.md]
  - The method: [method.md, shrinkage.md, guided.md, validation.md]
  - Reference: [configuration.md, outputs.md, reference.md, glossary.md, performance.md, architecture.md]
