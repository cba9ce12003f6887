# `mkdocs build --strict` writes the site into site/, to be read without a server or a network.
site_name: fdid-polars
site_description: Honest event study plots for difference-in-differences, on polars and Arrow
use_directory_urls: false

nav:
  - Home: index.md # The README.
  - Getting started: getting-started.md
  - Tutorials:
      - tutorials/first-study.md
      - tutorials/reference-bands.md
      - tutorials/register-study.md
      - tutorials/pipeline.md
  - Guides:
      - designs.md
      - inputs.md
      - bands-and-verdicts.md
      - charts-and-reports.md
      - pipelines-and-scale.md
      - object-stores.md
      - secure-rooms.md
      - notices.md
      - coming-from-elsewhere.md
  - Background:
      - method.md
      - speed.md
      - development.md
  # manual/pages.py adds the sections Examples and Reference.

theme:
  name: material
  font: false
  palette: { primary: white, accent: indigo }
  features: [content.code.copy, navigation.footer, navigation.indexes, search.highlight]
extra_css: [assets/manual.css]
extra:
  generator: false
  polyfills: [assets/iframe-worker.js] # The offline plugin would otherwise fetch one.

hooks: [manual/pages.py, manual/formulas.py, manual/scripts.py]
watch: [README.md, examples, fdid_polars, manual]

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [manual/docstrings.py]
            filters: ["!^_"]
            heading_level: 1
            inherited_members: true
            line_length: 76
            separate_signature: true
            show_bases: false
            show_labels: false
            show_overloads: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
