site_name: toupin_fenicsx
site_dir: build/site
use_directory_urls: false
strict: true
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - attr_list
  - pymdownx.superfences
  - pymdownx.snippets:
      check_paths: true
  - toc:
      permalink: true
      toc_depth: 3
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            members: false
            merge_init_into_class: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            members_order: source
nav:
  - index.md
  - install.md
  - How to:
      - guides/first_dislocation.md
      - guides/periodic_cell.md
      - guides/real_metal.md
      - guides/own_energy.md
      - guides/inclusions.md
      - guides/twins.md
      - guides/moving_lines.md
      - guides/atoms.md
      - choosing.md
  - Look up:
      - reference.md
      - files.md
      - crystals.md
      - theory.md
      - validation.md
      - performance.md
      - paper.md
      - developing.md
