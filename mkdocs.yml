site_name: uhwt
site_description: Unbalanced Haar wavelet trees on the sphere, on meshes and on grids
use_directory_urls: false  # so that the site also opens from a folder
theme:
  name: material
  font: false  # the theme would fetch fonts from the network
  icon:
    logo: material/earth
  palette:
    primary: blue grey
    accent: deep orange
  features: [content.code.copy, navigation.footer, navigation.indexes, navigation.tabs]
extra_css: [style.css]
exclude_docs: "*.py"
hooks: [docs/gallery.py]
nav:
  - Tutorial:
      - Welcome: index.md
      - tutorial.md
      - other-tools.md
      - Gallery: gallery/index.md
  - How-to guides:
      - climate.md
      - stations.md
      - planes.md
      - series.md
      - vectors.md
      - constraints.md
      - uncertainty.md
      - area-means.md
      - regridding.md
      - meshes.md
      - refinement.md
      - images.md
      - trees.md
      - choosing.md
      - large-data.md
      - upgrading.md
  - Methods:
      - method.md
      - method-intervals.md
      - method-series.md
      - method-vectors.md
      - method-trees.md
      - bayesian.md
      - method-meshes.md
  - Benchmarks:
      - benchmarks.md
      - paper.md
      - benchmark-data.md
  - Reference:
      - api.md
      - command-line.md
      - netcdf.md
      - tables.md
      - mesh-files.md
      - model-format.md
      - architecture.md
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - md_in_html
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true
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
            members_order: source
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            heading_level: 3
