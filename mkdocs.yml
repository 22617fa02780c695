# The manual as a site. `mkdocs serve` shows it, and `mkdocs build --strict` checks every link.
site_name: mgjax
site_description: Find the cheapest mix of micro-grid equipment that meets a load.
site_dir: out/manual
use_directory_urls: false
exclude_docs: |
  site/*.py
  __pycache__/
hooks: [docs/site/hooks.py]
watch: [README.md, mgjax]
extra_css: [site/manual.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # fonts would be fetched from the network
  palette: { primary: teal, accent: teal }
  features: [navigation.sections, navigation.footer, toc.integrate, content.code.copy]

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 2
      # As GitHub makes them, so that one link works in both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warnings: false  # "lower, upper: ..." describes two at once
            docstring_section_style: list
            extensions: [docs/site/docstrings.py]
            filters: ["!^_"]
            heading_level: 2
            line_length: 90
            members_order: source
            separate_signature: true
            show_if_no_docstring: true
            show_labels: false
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false

nav:
  - Home: index.md  # the hooks make it from README.md
  - Guides:
      - guides/village.md
      - guides/business.md
      - guides/research.md
      - terms.md
      - upgrading.md
  - Studies and data:
      - command-line.md
      - study-file.md
      - input-data.md
      - file-formats.md
      - calendars.md
  - Modelling a site:
      - generators.md
      - backup.md
      - tariffs.md
      - optimal-dispatch.md
      - flexible-loads.md
      - finance.md
      - project-years.md
      - uncertainty.md
      - hydrogen.md
      - demand-response.md
  - Answers:
      - report.md
      - results.md
      - exploring.md
      - fronts.md
      - comparing.md
      - lower-bound.md
  - Python:
      - python.md
      - batches.md
      - extending.md
      - optimisers.md
      - Reference:
          - reference/mgjax.md
          - reference/extend.md
          - reference/search.md
          - reference/plots.md
          - reference/physics.md
          - reference/dispatch.md
          - reference/economics.md
          - reference/tariffs.md
          - reference/demand.md
          - reference/uncertainty.md
          - reference/components.md
  - How it works:
      - model.md
      - architecture.md
      - planner.md
      - performance.md
      - devices.md
      - The five papers:
          - papers.md
          - papers/totarabank.md
          - papers/aotea.md
          - papers/hengam.md
          - papers/ohakune.md
          - papers/ohakune-hydrogen.md
