project:
  type: website
  output-dir: _docs

format:
  html:
    theme: cosmo
    toc: true
    html-math-method: mathml # needs no script from another site

website:
  title: renewal_hawkes
  search: true
  page-navigation: true
  sidebar:
    style: docked
    # The order of the pages, for Quarto and for Sphinx alike. Patterns start at nbs/ and match in order of file name.
    contents:
      - index.ipynb
      - { section: Guide, contents: /guide/*.ipynb }
      - { section: Events and basics, contents: /0*.ipynb }
      - { section: Laws and model, contents: /1*.ipynb }
      - { section: Likelihood, contents: /2*.ipynb }
      - { section: Estimators, contents: /3*.ipynb }
      - { section: "Inference, plots and saving", contents: /4*.ipynb }
      - { section: "Fitting, tests and intervals", contents: /5*.ipynb }
      - { section: "Reader, report and command", contents: /6*.ipynb }
      - { section: Studies, contents: /studies/*.ipynb }
      - { section: Reference, contents: /reference/*.ipynb }
