site_name: mcmc-tavc
site_description: Monte Carlo standard errors, ESS and a safe point to stop, while the sampler runs
theme:
  name: material
  # The reader's own fonts, so that no page asks another host for anything.
  font: false
  icon: {logo: material/chart-bell-curve}
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [assets/site.css]
nav:
  - Home: index.md
  - sampling.md
  - samplers.md
  - stan.md
  - long-runs.md
  - refits.md
  - convergence.md
  - reporting.md
  - files.md
  - slow-chains.md
  - equivalents.md
  - Notebooks:
      - notebooks/1-live-monitoring.md
      - notebooks/2-reporting-mcse.md
      - notebooks/3-diagnosing-a-slow-chain.md
  - Reference:
      - glossary.md
      - api.md
      - input.md
      - formats.md
      - command.md
      - estimators.md
      - stored.md
      - upgrade.md
      - architecture.md
  - Methods:
      - methods/tavc.md
      - methods/stopping.md
      - methods/tuning.md
      - methods/repair.md
      - methods/summary.md
      - methods/diagnostics.md
      - methods/fits.md
  - Benchmarks:
      - benchmarks/index.md
      - benchmarks/accuracy.md
      - benchmarks/stopping.md
      - benchmarks/tuning.md
      - benchmarks/repair.md
      - benchmarks/refits.md
      - benchmarks/checkpoints.md
      - benchmarks/speed.md
      - benchmarks/summary.md
      - benchmarks/files.md
      - benchmarks/diagnostics.md
      - benchmarks/fits.md
validation:
  anchors: warn
  omitted_files: warn
hooks:
  - docs_build/examples.py
  - docs_build/notebooks.py
  - docs_build/formulas.py
markdown_extensions:
  - admonition
  - attr_list
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs_build/docstrings.py]
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            docstring_section_style: list
            separate_signature: true
            line_length: 100
            show_overloads: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            filters: ["!^_", "!^(free_bounds|shapes_of|shape_acovf|shape_spectrum|judged|explain_no_draws|mcse_targets|needs_draws)$"]
            heading_level: 3
            inherited_members: true
