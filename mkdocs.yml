site_name: uhwt
site_description: Unbalanced Haar wavelet trees on the sphere, on meshes and on grids
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - Using it:
      - climate.md
      - netcdf.md
      - stations.md
      - series.md
      - traits.md
      - meshes.md
      - refinement.md
      - images.md
      - uncertainty.md
      - choosing.md
      - large-data.md
      - command-line.md
  - How it works:
      - method.md
      - bayesian.md
      - benchmarks.md
      - paper.md
  - Reference:
      - api.md
      - model-format.md
      - architecture.md
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            heading_level: 3
