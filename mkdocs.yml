site_name: bnpts
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the network
use_directory_urls: false
plugins:
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            inherited_members: true
            members: false # api.md names the public ones
            show_bases: false
            show_root_heading: true
            show_source: false
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - Using it: [data.md, models.md, results.md, states.md, methods.md, process.md, files.md, clusters.md]
  - Composed models: [factorial.md, subhmm.md, moments.md, hogwild.md]
  - Reference: [api.md, switching.md, formats.md, figures.md]
  - Inside: [architecture.md, extending.md, new-duration.md, checking.md]
extra_css: [tables.css]
