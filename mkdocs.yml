site_name: vankamg
theme: readthedocs
hooks: [scripts/manual.py]
markdown_extensions: [tables, fenced_code]
validation: { omitted_files: warn, anchors: warn, unrecognized_links: warn }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: { warn_missing_types: false }
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - index.md
  - Solving: [tutorial.md, boundaries.md, bodies.md, media.md, geometry.md, mpi.md]
  - Other equations: [complex.md, eigenmodes.md, stokes.md]
  - Images: [images.md, permeability.md, cli.md, files.md]
  - Analysis: [smoothers.md, theory.md]
  - Other solvers: [matrices.md, pyamg.md, scipy.md]
  - Reference: [api.md, reference.md, performance.md, limits.md, CHANGELOG.md, architecture.md]
