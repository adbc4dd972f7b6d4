site_name: imrestore
site_dir: build/site
use_directory_urls: false # so that it opens from the disk
exclude_docs: "*.py"
theme: {name: readthedocs, highlightjs: false} # which would load from another host
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            show_source: false
            show_root_toc_entry: false
            members_order: source
            merge_init_into_class: true
nav:
  - index.md
  - Photographs: [tutorial.md, gallery.md, fix.md, view.md, deblur.md, prints.md, inpaint.md, upscale.md,
      raw.md, merge.md]
  - Instruments: [science.md, microscopy.md, speckle.md, ct.md, mri.md]
  - Research: [experiments.md, models.md, solvers.md, published.md, building-blocks.md]
  - Reference: [commands.md, batches.md, configs.md, files.md, python.md, functions.md, noise.md,
      networks.md, quality.md, performance.md, architecture.md, references.md]
