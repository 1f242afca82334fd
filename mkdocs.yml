site_name: mcmc-tavc
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - live.md
  - reporting.md
  - diagnostics.md
  - estimators.md
  - methods.md
  - files.md
  - benchmarks.md
  - architecture.md
  - api.md
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            # Parameters that several functions share are described once, in a joint entry.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
            inherited_members: true
