site_name: bnpts
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the network
use_directory_urls: false
plugins: []
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - Using it: [data.md, models.md, results.md, states.md, methods.md, process.md, files.md, clusters.md]
  - Composed models: [factorial.md, subhmm.md, moments.md, hogwild.md]
  - Reference: [api.md, switching.md, formats.md, figures.md]
  - Inside: [architecture.md, extending.md, checking.md]
extra_css: [tables.css]
