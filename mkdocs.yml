site_name: glmm-pb
site_description: Publication bias in meta-analyses of rare events
use_directory_urls: false
exclude_docs: "*.py\n!models/*.py\n__pycache__"
hooks: [docs/hooks.py]
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

theme:
  name: material
  font: false
  palette: { primary: blue grey, accent: blue }
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }

plugins:
  - search
  - mkdocs-jupyter:
      include: ["*.ipynb"]
      cache: false
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            inherited_members: false
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            filters: ["!^_"]

nav:
  - For reviewers:
      - index.md
      - review.md
      - app.md
      - input.md
  - Tutorials:
      - notebooks/1_catheters.ipynb
      - notebooks/2_proportions_and_rates.ipynb
      - notebooks/3_bayes.ipynb
      - notebooks/4_your_own_model.ipynb
      - notebooks/5_magnesium.ipynb
      - notebooks/6_subgroups.ipynb
  - For statisticians:
      - method.md
      - bayes.md
      - validation.md
      - simulation.md
      - performance.md
      - models/README.md
  - For programmers:
      - api.md
      - reference.md
      - architecture.md
