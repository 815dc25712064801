site_name: robustmc
strict: true
theme: readthedocs
hooks: [.ci/site_pages.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - guide.md
  - reference.md
  - gaps.md
  - streams.md
  - ratings.md
  - bases.md
  - scaling.md
  - limits.md
  - method.md
  - accuracy.md
  - performance.md
  - paper.md
  - cpp.md
  - architecture.md
  - CONTRIBUTING.md
  - CHANGELOG.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            inherited_members: true
