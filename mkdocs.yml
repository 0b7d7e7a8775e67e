site_name: gaspyomo
strict: true
use_directory_urls: false  # so that the site also opens from a folder
exclude_docs: |
  references.py
  __pycache__/
hooks: [docs/references.py]
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

nav:
  - Start:
      - index.md
      - tutorial.md
  - Tasks:
      - networks.md
      - spreadsheets.md
      - results.md
      - diagnosis.md
      - simulation.md
      - mixing.md
      - plans.md
      - days.md
      - scenarios.md
      - expansion.md
      - changing-the-model.md
  - Research:
      - heuristic.md
      - comparing.md
      - warm-starts.md
  - Background:
      - file-formats.md
      - readers.md
      - real-gas.md
      - formulation.md
      - method.md
      - benchmark.md
  - Reference:
      - api.md
      - commands.md
      - vocabulary.md
      - changelog.md
  - Contributing:
      - architecture.md

theme:
  name: material
  font: false  # the site loads nothing from elsewhere
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [wide.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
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
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            filters: ["!^_", "!^(facts|findings|to_data|links|compressors?)$"]  # for our own use
            separate_signature: true
            line_length: 90
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
