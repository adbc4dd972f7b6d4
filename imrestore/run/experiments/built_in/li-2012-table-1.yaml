version: 1
title: "Li et al. (2012), Table I: salt and pepper"
notes: >
  The paper states plain L1-TV and no lambda, but its PSNR is only reached if the noisy pixels are
  detected and left out of the data term, as they are here. The case `as stated` is plain L1-TV at
  about its best lambda. The paper's Lena has 256 pixels a side, and its Airplane is another
  picture than Set12's. Its seconds are of C on another machine.
command: denoise
simulate: true
images: [Cameraman, {name: Lena, size: 256}, Airplane]
config: lsxz-l1-tv
set: {model.name: impulse, model.lambda: 4}
solvers:
  - {label: CP, solver: "pd:step=0.03268,product=0.999"}
  - {label: theta 0, solver: "two-step-gs:theta=0"}
  - {label: theta 0.1, solver: "two-step-gs:theta=0.1"}
  - {label: theta 0.5, solver: "two-step-gs:theta=0.5"}
  - {label: theta 0.9, solver: "two-step-gs:theta=0.9"}
  - {label: theta 1, solver: "two-step-gs:theta=1"}
cases:
  - {label: 10%, set: {degradation.noise: "impulse:0.1"}}
  - {label: 20%, set: {degradation.noise: "impulse:0.2"}}
  - {label: 30%, set: {degradation.noise: "impulse:0.3"}}
  - {label: 40%, set: {degradation.noise: "impulse:0.4"}}
  - {label: 30% as stated, images: [Cameraman], set: {model.name: l1-tv, model.lambda: 1.4}}
grid: {degradation.seed: [0, 1, 2, 3, 4]}
errors: [1e-4]
measures: [psnr, iterations, seconds]
published:
  - {image: Cameraman, case: 10%, solver: CP, error: 1e-4, psnr: 35.41, seconds: 11.09}
  - {image: Lena, case: 10%, solver: CP, error: 1e-4, psnr: 34.19, seconds: 15.24}
  - {image: Airplane, case: 10%, solver: CP, error: 1e-4, psnr: 38.35, seconds: 11.59}
  - {image: Cameraman, case: 10%, solver: theta 0, error: 1e-4, psnr: 35.74, seconds: 4.64}
  - {image: Lena, case: 10%, solver: theta 0, error: 1e-4, psnr: 35.07, seconds: 4.97}
  - {image: Airplane, case: 10%, solver: theta 0, error: 1e-4, psnr: 38.37, seconds: 6.77}
  - {image: Cameraman, case: 10%, solver: theta 0.1, error: 1e-4, psnr: 35.72, seconds: 4.74}
  - {image: Lena, case: 10%, solver: theta 0.1, error: 1e-4, psnr: 35.04, seconds: 5.08}
  - {image: Airplane, case: 10%, solver: theta 0.1, error: 1e-4, psnr: 38.37, seconds: 6.22}
  - {image: Cameraman, case: 10%, solver: theta 0.5, error: 1e-4, psnr: 35.64, seconds: 4.99}
  - {image: Lena, case: 10%, solver: theta 0.5, error: 1e-4, psnr: 34.82, seconds: 5.58}
  - {image: Airplane, case: 10%, solver: theta 0.5, error: 1e-4, psnr: 38.36, seconds: 6.15}
  - {image: Cameraman, case: 10%, solver: theta 0.9, error: 1e-4, psnr: 35.58, seconds: 5.46}
  - {image: Lena, case: 10%, solver: theta 0.9, error: 1e-4, psnr: 34.66, seconds: 6.27}
  - {image: Airplane, case: 10%, solver: theta 0.9, error: 1e-4, psnr: 38.36, seconds: 6.21}
  - {image: Cameraman, case: 10%, solver: theta 1, error: 1e-4, psnr: 35.33, seconds: 11.19}
  - {image: Lena, case: 10%, solver: theta 1, error: 1e-4, psnr: 34.16, seconds: 17.13}
  - {image: Airplane, case: 10%, solver: theta 1, error: 1e-4, psnr: 38.35, seconds: 6.41}
  - {image: Cameraman, case: 20%, solver: CP, error: 1e-4, psnr: 32.96, seconds: 15.02}
  - {image: Lena, case: 20%, solver: CP, error: 1e-4, psnr: 31.36, seconds: 15.31}
  - {image: Airplane, case: 20%, solver: CP, error: 1e-4, psnr: 36.18, seconds: 22.54}
  - {image: Cameraman, case: 20%, solver: theta 0, error: 1e-4, psnr: 33.02, seconds: 8.24}
  - {image: Lena, case: 20%, solver: theta 0, error: 1e-4, psnr: 31.67, seconds: 6.90}
  - {image: Airplane, case: 20%, solver: theta 0, error: 1e-4, psnr: 36.18, seconds: 12.72}
  - {image: Cameraman, case: 20%, solver: theta 0.1, error: 1e-4, psnr: 33.02, seconds: 8.08}
  - {image: Lena, case: 20%, solver: theta 0.1, error: 1e-4, psnr: 31.66, seconds: 6.99}
  - {image: Airplane, case: 20%, solver: theta 0.1, error: 1e-4, psnr: 36.18, seconds: 11.71}
  - {image: Cameraman, case: 20%, solver: theta 0.5, error: 1e-4, psnr: 32.99, seconds: 8.21}
  - {image: Lena, case: 20%, solver: theta 0.5, error: 1e-4, psnr: 31.55, seconds: 7.48}
  - {image: Airplane, case: 20%, solver: theta 0.5, error: 1e-4, psnr: 36.18, seconds: 11.83}
  - {image: Cameraman, case: 20%, solver: theta 0.9, error: 1e-4, psnr: 32.97, seconds: 8.46}
  - {image: Lena, case: 20%, solver: theta 0.9, error: 1e-4, psnr: 31.48, seconds: 8.00}
  - {image: Airplane, case: 20%, solver: theta 0.9, error: 1e-4, psnr: 36.18, seconds: 12.03}
  - {image: Cameraman, case: 20%, solver: theta 1, error: 1e-4, psnr: 32.90, seconds: 10.48}
  - {image: Lena, case: 20%, solver: theta 1, error: 1e-4, psnr: 31.29, seconds: 15.83}
  - {image: Airplane, case: 20%, solver: theta 1, error: 1e-4, psnr: 36.19, seconds: 11.84}
  - {image: Cameraman, case: 30%, solver: CP, error: 1e-4, psnr: 31.06, seconds: 19.7}
  - {image: Lena, case: 30%, solver: CP, error: 1e-4, psnr: 30.16, seconds: 21.17}
  - {image: Airplane, case: 30%, solver: CP, error: 1e-4, psnr: 34.35, seconds: 24.20}
  - {image: Cameraman, case: 30%, solver: theta 0, error: 1e-4, psnr: 31.07, seconds: 10.78}
  - {image: Lena, case: 30%, solver: theta 0, error: 1e-4, psnr: 30.18, seconds: 11.94}
  - {image: Airplane, case: 30%, solver: theta 0, error: 1e-4, psnr: 34.35, seconds: 13.37}
  - {image: Cameraman, case: 30%, solver: theta 0.1, error: 1e-4, psnr: 31.07, seconds: 10.37}
  - {image: Lena, case: 30%, solver: theta 0.1, error: 1e-4, psnr: 30.18, seconds: 11.52}
  - {image: Airplane, case: 30%, solver: theta 0.1, error: 1e-4, psnr: 34.35, seconds: 12.35}
  - {image: Cameraman, case: 30%, solver: theta 0.5, error: 1e-4, psnr: 31.06, seconds: 10.74}
  - {image: Lena, case: 30%, solver: theta 0.5, error: 1e-4, psnr: 30.17, seconds: 11.83}
  - {image: Airplane, case: 30%, solver: theta 0.5, error: 1e-4, psnr: 34.3, seconds: 12.61}
  - {image: Cameraman, case: 30%, solver: theta 0.9, error: 1e-4, psnr: 31.05, seconds: 11.11}
  - {image: Lena, case: 30%, solver: theta 0.9, error: 1e-4, psnr: 30.16, seconds: 12.02}
  - {image: Airplane, case: 30%, solver: theta 0.9, error: 1e-4, psnr: 34.35, seconds: 12.94}
  - {image: Cameraman, case: 30%, solver: theta 1, error: 1e-4, psnr: 31.02, seconds: 12.45}
  - {image: Lena, case: 30%, solver: theta 1, error: 1e-4, psnr: 30.09, seconds: 14.85}
  - {image: Airplane, case: 30%, solver: theta 1, error: 1e-4, psnr: 34.35, seconds: 12.75}
  - {image: Cameraman, case: 40%, solver: CP, error: 1e-4, psnr: 29.21, seconds: 22.59}
  - {image: Lena, case: 40%, solver: CP, error: 1e-4, psnr: 27.96, seconds: 30.17}
  - {image: Airplane, case: 40%, solver: CP, error: 1e-4, psnr: 32.49, seconds: 27.38}
  - {image: Cameraman, case: 40%, solver: theta 0, error: 1e-4, psnr: 29.22, seconds: 12.35}
  - {image: Lena, case: 40%, solver: theta 0, error: 1e-4, psnr: 27.96, seconds: 16.92}
  - {image: Airplane, case: 40%, solver: theta 0, error: 1e-4, psnr: 32.49, seconds: 14.51}
  - {image: Cameraman, case: 40%, solver: theta 0.1, error: 1e-4, psnr: 29.22, seconds: 11.74}
  - {image: Lena, case: 40%, solver: theta 0.1, error: 1e-4, psnr: 27.96, seconds: 16.01}
  - {image: Airplane, case: 40%, solver: theta 0.1, error: 1e-4, psnr: 32.49, seconds: 14.33}
  - {image: Cameraman, case: 40%, solver: theta 0.5, error: 1e-4, psnr: 29.21, seconds: 12.18}
  - {image: Lena, case: 40%, solver: theta 0.5, error: 1e-4, psnr: 27.96, seconds: 16.30}
  - {image: Airplane, case: 40%, solver: theta 0.5, error: 1e-4, psnr: 32.49, seconds: 14.00}
  - {image: Cameraman, case: 40%, solver: theta 0.9, error: 1e-4, psnr: 29.21, seconds: 12.57}
  - {image: Lena, case: 40%, solver: theta 0.9, error: 1e-4, psnr: 27.96, seconds: 16.88}
  - {image: Airplane, case: 40%, solver: theta 0.9, error: 1e-4, psnr: 32.49, seconds: 15.93}
  - {image: Cameraman, case: 40%, solver: theta 1, error: 1e-4, psnr: 29.18, seconds: 13.91}
  - {image: Lena, case: 40%, solver: theta 1, error: 1e-4, psnr: 27.93, seconds: 18.68}
  - {image: Airplane, case: 40%, solver: theta 1, error: 1e-4, psnr: 32.49, seconds: 14.60}
