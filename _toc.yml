format: jb-book
root: book/welcome
parts:
  - caption: Theory
    chapters:
      - file: book/optimal-stopping
      - file: book/graphs
      - file: book/star-shaped
  - caption: Algorithm
    chapters:
      - file: book/fuzzy
      - file: book/training
      - file: book/importance-sampling
  - caption: The paper's examples
    chapters:
      - file: book/put
      - file: book/heston
      - file: book/straddle
      - file: book/max-call
      - file: book/high-dimension
      - file: book/up-and-out
      - file: book/lookbacks
  - caption: Further
    chapters:
      - file: book/how-good
      - file: book/greeks
      - file: book/your-own-problem
  - caption: Reference
    chapters:
      - file: book/results
      - file: book/speed
      - file: book/notes-on-the-paper
      - file: book/teaching
      - file: book/api
      - file: book/notation
      - file: book/bibliography
