# `make docs` builds the site into site/. It opens from that folder, and loads nothing from other hosts.
site_name: faa-lightning
site_description: Port activation for fluid antenna arrays
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
hooks: [scripts/site_pages.py]
watch: [README.md, conf, examples, faa_lightning]

theme:
  name: material
  font: false
  icon:
    logo: material/dots-grid
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.follow]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
extra_css: [assets/site.css]
extra:
  generator: false
  polyfills: [assets/iframe-worker.js]  # under this name, the offline plugin fetches none of its own

markdown_extensions:
  - attr_list
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search:
      separator: '[\s\-.,:=()\[\]{}"]+'  # so that a key is found in a command
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [scripts/site_docstrings.py]
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_unknown_params: false  # one entry may describe several arguments
              warn_missing_types: false
            # Lightning's hooks and pydantic's methods are not ours to promise.
            filters: ["!^_", "^__(call|getitem|iter)__$", "!^on_", "!_step$", "!^model_"]
            inherited_members: [replace]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            line_length: 88
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_symbol_type_heading: true

nav:
  - Home: index.md
  - Getting started:
      - start/install.md
      - start/first-steps.md
      - start/walkthrough.md
  - How-to guides:
      - guides/evaluation.md
      - guides/design.md
      - guides/training.md
      - guides/policy.md
      - guides/own-learning.md
      - guides/channels.md
      - guides/arrays.md
      - guides/objectives.md
      - guides/sidelobes.md
      - guides/precoders.md
      - guides/movable.md
      - guides/pilots-bandwidth-motion.md
      - guides/studies.md
      - guides/configuration.md
      - guides/reproduce.md
      - guides/examples.md
  - Model:
      - model/system.md
      - model/channels.md
      - model/selectors.md
      - model/policy.md
      - model/paper.md
  - Results:
      - results/paper.md
      - results/beyond.md
      - results/benchmark.md
      - results/checks.md
      - results/speed.md
  - Reference:
      - reference/keys.md
      - Python:
          - reference/python/index.md
          - reference/python/physics.md
          - reference/python/channels.md
          - reference/python/selectors.md
          - reference/python/evaluation.md
          - reference/python/training.md
          - reference/python/plots.md
      - reference/metrics.md
      - reference/channel-files.md
      - reference/array-files.md
      - reference/stored-files.md
  - architecture.md
