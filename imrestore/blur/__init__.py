"""Point spread functions (PSFs): those that are given, and the blind search for the others.

`blind` has the five steps of that search:

1. `extent` looks at the picture, and most pictures end there as sharp.
2. `proposers` lists the ways to guess a PSF.
3. `scoring` rates each guess: `trial` deconvolves a few `crops` quickly, the network in `judge`
   predicts how much error that has removed, and `plausibility` corrects it.
4. `refinement` improves the best of each shape.
5. The highest score is used if it passes the bar. `parts` then asks whether the blur varies.
"""
