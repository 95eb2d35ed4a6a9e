site_name: precond
docs_dir: ..
site_dir: ../../build/site
use_directory_urls: false # so that it opens from a folder, with no server
exclude_docs: |
  /examples/
  /site/*.py
  /site/*.yml
hooks: [pages.py]
extra_css: [site/manual.css]

theme:
  name: material
  font: false
  palette: { primary: white, accent: blue }
  icon: { logo: material/matrix }
  features: [content.code.copy, navigation.sections, navigation.footer]

nav:
  - Home: index.md
  - Solving:
      - install.md
      - choosing.md
      - spsolve.md
      - Examples: examples.md
      - interface.md
      - accuracy.md
      - gaussian.md
      - performance.md
      - command-line.md
      - files.md
      - saving.md
  - Methods:
      - method.md
      - multilevel.md
  - On a cluster:
      - mpi.md
      - distributed.md
  - For a paper:
      - table.md
      - experiments.md
      - notebook.md
  - Look-up:
      - reference.md
      - contributing.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            line_length: 90
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
