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
  - Guides: [tutorial.md, gallery.md, fix.md, view.md, deblur.md, inpaint.md, upscale.md, raw.md,
      merge.md, speckle.md, microscopy.md, ct.md, mri.md, batches.md]
  - Experiments: experiments.md
  - Reference: [commands.md, configs.md, files.md, science.md, python.md, functions.md,
      building-blocks.md]
  - Methods: [models.md, noise.md, learned.md, networks.md, solvers.md, published.md, quality.md,
      performance.md, architecture.md, references.md]
