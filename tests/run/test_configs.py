from pathlib import Path

import numpy as np
import pytest
from conftest import SAMPLES, load, save

from imrestore.blur.given import GivenBlur
from imrestore.blur.shapes import blur_model
from imrestore.config import Limits
from imrestore.errors import ConfigError
from imrestore.run import configs

# Format version 1, with every key. It must load in every later release.
VERSION_1 = """\
version: 1
model: {name: l2-tv, prior: tv, lambda: 255/0.5, strength: 1, range: [0, 1], levels: 1,
        method: auto, reweightings: 2}
degradation:  # déjà vu
  blur: "box:8"
  noise: gaussian:3/255
  boundary: periodic
  seed: 3
  factor: 2
  angles: 0:30:10
  center: 64
solver: {name: fp2o-qn, epsilon: 0.1}
stop: {rule: change, tol: 5e-4, max_iter: 500}
precision: auto
limits: {pixels: 1e9, psf_pixels: 1000, config_bytes: 9000, config_depth: 9}
commands: {ct: {stop: {max_iter: 7}}}
"""


def loaded(tmp_path, content, command="deblur", **more):
    path = tmp_path / "mine.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return configs.load(command, path, **more)


def test_version_1(tmp_path):
    settings = loaded(tmp_path, VERSION_1)
    assert (settings.stop.tol, settings.model.lam, settings.model.range) == (5e-4, 510, (0, 1))
    assert settings.degradation.angles == "0:30:10"
    assert settings.solver == {"name": "fp2o-qn", "epsilon": 0.1}
    assert (settings.stop.max_iter, loaded(tmp_path, VERSION_1, "ct").stop.max_iter) == (500, 7)


@pytest.mark.parametrize(
    "content",
    [
        VERSION_1.encode("utf-8-sig"),
        VERSION_1.encode("utf-16"),
        VERSION_1.replace("\n", "\r\n").encode(),
        VERSION_1.replace('"box:8"', "“box:8”").encode(),
        VERSION_1.upper().replace("BOX", "box").replace("MAX_ITER", "Max-Iter").encode(),
    ],
)
def test_configs_as_people_save_them(content, tmp_path):
    assert loaded(tmp_path, content) == loaded(tmp_path, VERSION_1)


def test_flags_override_the_config_and_set_overrides_flags(tmp_path):
    settings = loaded(
        tmp_path, VERSION_1, options={"lam": "3", "tol": "1e-2"}, assignments={"stop.tol": "1e-3"}
    )
    assert (settings.model.lam, settings.stop.tol, settings.stop.max_iter) == (3, 1e-3, 500)
    assert loaded(tmp_path, VERSION_1, options={"solver": "pd"}).solver == {"name": "pd"}


@pytest.mark.parametrize("name", ["psf.txt", "Anna’s psf.txt", "9.41\u202fAM “a” − b.txt"])
def test_a_psf_file_is_sought_beside_its_config(name, tmp_path):
    (tmp_path / name).write_text("1 2 1")
    assert Path(loaded(tmp_path, f"degradation: {{blur: {name}}}").degradation.blur).is_file()


@pytest.mark.parametrize("text", [".5", "0.5", "+.5", "5e-1", "1/2"])
def test_a_solvers_parameter_is_a_number_like_any_other(text, cli, noisy):
    options = ("--model", "rof", "--lambda", 9, "--max-iter", 3, "--json")
    energy = cli("denoise", noisy, *options, "--solver", "pd", "--set", f"solver.step={text}")
    plain = cli("denoise", noisy, *options, "--solver", "pd", "--set", "solver.step=0.5")
    assert energy.json["energy"] == plain.json["energy"]
    assert cli("compare", noisy, *options, "--solver", f"pd:step={text}").status == 0


@pytest.mark.parametrize("steps", [(), ("--steps", "denoise")])
@pytest.mark.parametrize("section", ["fix", "denoise"])
def test_the_sections_of_fix_and_of_its_step_both_act(section, steps, cli, noisy):
    options = ("fix", noisy, "--model", "rof", "--lambda", 12, "--json", *steps)
    Path("own.yaml").write_text(f"commands: {{{section}: {{model: {{strength: 3}}}}}}")
    assert cli(*options, "--config", "own.yaml").json["lambda"] == 4
    assert cli(*options, "--set", f"commands.{section}.model.strength=3").json["lambda"] == 4


@pytest.mark.parametrize("name", ["rof", "l1-tv"])
def test_fix_denoises_with_a_model_that_takes_no_blur(name, cli, noisy):
    fixed = cli("fix", noisy, "--config", name, "--json").json
    assert fixed["energy"] == cli("denoise", noisy, "--config", name, "--json").json["energy"]
    cli("fix", noisy, "--config", name, "--blur", "box:3").fails(2, "only denoises")


@pytest.mark.parametrize(
    ("command", "name"), [("upscale", "chz-upscale"), ("ct", "chz-ct"), ("mri", "shen-mri")]
)
def test_compare_races_the_problem_of_its_config(command, name, cli):
    save("a.png", load(SAMPLES / "phantom.png")[::6, ::6][:16, :16])
    text = configs.built_in()[name].read_text()
    Path("own.yaml").write_text(text if command == "mri" else text.replace("command:", "#"))
    options = ("a.png", "--simulate", "--config", "own.yaml", "--lambda", 30, "--json")
    options += ("--solver", "auto", "--set", "model.reweightings=0")
    raced = cli("compare", *options, "--errors", "1e-2").json
    assert raced["energy"] == pytest.approx(cli(command, *options).json["energy"], rel=0.01)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("model: {lamda: 3}", "'model.lamda'; did you mean 'model.lambda'"),
        ("tol: 1", "did you mean 'stop.tol'"),
        ("model: {name: roff}", "model.name 'roff'; did you mean 'rof'"),
        ("model: {lambda: 1e40}", "a positive number below 1e30"),
        ("model: {lambda: -2}", "model.lambda cannot be -2; expected auto or a positive number"),
        ("model: {lambda: .nan}", "model.lambda"),
        ("stop: {max_iter: 2.5}", "stop.max_iter cannot be 2.5; expected a whole number"),
        ("stop: {tol: 0,001}", "unknown key"),
        ("solver: {name: implict}", "did you mean 'implicit'"),
        ("solver: {name: implicit, thetta: 1}", "did you mean 'solver.theta'"),
        ("solver: {name: implicit, inner_start: averge}", "did you mean 'average'"),
        ("solver: {name: pd, step: 0}", "solver.step must be positive"),
        ("degradation: {blur: gausian:2}", "unknown degradation.blur.*did you mean 'gaussian'"),
        ("degradation: {noise: impulse:30}", "fraction below 1"),
        ("degradation: {noise: gaussian:x}", "degradation.noise 'gaussian:x'"),
        (r'model: "\UFFFFFFFF"', "backslash"),
        (r'model: "\U00110000"', "backslash"),
        (r'degradation: {angles: "a\0"}', "name of a file"),
        (r'degradation: {flat: "\uD800"}', "name of a file"),
        ("version: 2", "upgrade imrestore"),
        ("stop: {tol: 1}\nstop: {tol: 2}", "line 2: the key 'stop' is given twice"),
        ("model:\n\tname: rof", "line 2.*tab"),
        ("- rof", "keys and values"),
        ("# déjà vu".encode("cp1252"), "not UTF-8 text; save it as UTF-8"),
        ("stop:\n\xa0\xa0tol: 1", "line 2.*no-break spaces"),
        ("stop:\n  tol:\xa01\n  rule: gap", "no-break spaces"),
        ("model: !!python/object/apply:os.getcwd []", "tag.*not allowed"),
        ("commands: {denoyse: {}}", "did you mean 'denoise'"),
        ("a: &a [*a]", "nested more than"),
        pytest.param("[" * 50_000, "nested more than", id="deep"),
        pytest.param("#" * 70_000, "limits.config_bytes", id="long"),
        pytest.param(
            "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(8)),
            "aliases expand",
            id="alias-bomb",
        ),
    ],
)
def test_a_bad_config_names_the_file_the_key_and_the_way_out(content, words, tmp_path):
    with pytest.raises(ConfigError, match=f"mine.yaml: .*{words}") as caught:
        loaded(tmp_path, content)
    assert "\n" not in str(caught.value)


def test_a_raised_limit_on_depth_still_ends_in_a_plain_error(tmp_path):
    with pytest.raises(ConfigError, match="too deep"):
        loaded(tmp_path, "a: &a [*a]", assignments={"limits.config_depth": "1e9"})


def test_limits_on_configs_can_be_raised(tmp_path):
    assert (
        loaded(
            tmp_path, "version: 1 " + "#" * 70_000, assignments={"limits.config_bytes": "1e5"}
        ).version
        == 1
    )


@pytest.mark.parametrize("name", configs.built_in())
def test_every_built_in_config_runs(name, cli):
    command = {"chz-ct": "ct", "chz-upscale": "upscale", "shen-mri": "mri"}.get(name, "denoise")
    degradation = configs.load(command, name).degradation
    extra = ["--blur", "box:3"] if name in ("l2-tv", "l1-tv-deblur") else []
    command = "deblur" if extra or degradation.blur else command
    extra += ["--simulate"] if degradation.noise else []
    extra += ["--noise", "gaussian:0.05"] if name == "best" else []  # or it has nothing to do
    ran = cli(
        command,
        save("phantom.png", load(SAMPLES / "phantom.png")[::2, ::2]),
        "-o",
        "out.png",
        "--config",
        name,
        "--max-iter",
        3,
        "--json",
        *extra,
    )
    assert ran.json["iterations"] > 0
    assert cli("configs", name).out == configs.built_in()[name].read_text()
    assert f"\n{name} " in "\n" + cli("configs").out


TABLE = np.array([[0.5, 1.25, 0.5], [1, 4.5, 2]])


@pytest.mark.parametrize(
    "content",
    [
        b"0.5 1.25 0.5\n1 4.5 2",
        b"0.5\t1.25\t0.5\r\n1\t4.5\t2\r\n\r\n",
        b"left,middle,right\n0.5, 1.25, 0.5\n1,4.5,2\n",
        b"PSF of lens 2\n\n0,5;1,25;0,5\n1;4,5;2\n",
        b"0,5\t1,25\t0,5\n1\t4,5\t2\n",
        b'# measured\n"0.5","1.25","0.5",\n"1","4.5","2",\n',
        b"[[5E-1 1.25 .5]\n [1. 4.5 2.]]",
        "Größe in µm\n0.5 1.25 0.5\n1 4.5 2".encode(),
        "0.5\xa01.25\xa00.5\n1 4.5 2".encode(),
        "0.5;1.25;0.5\n1;4.5;2".encode("utf-8-sig"),
    ],
)
def test_text_psfs_as_people_save_them(content, tmp_path):
    (tmp_path / "psf.txt").write_bytes(content)
    assert np.allclose(
        GivenBlur(str(tmp_path / "psf.txt"), Limits()).sources[0].psf, TABLE / TABLE.sum()
    )


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("1 2\n3", "line 2 has 1 numbers"),
        ("1 2 O\n3 4 5", "line 1: 'O' is not a number"),
        ("1,,2\n3,4,5", "line 1: a cell is empty"),
        ("1\t\t2\n3\t\t5", "line 1: a cell is empty"),
        ("0,1,2\n3,4,5", "column numbers"),
        ("1,2,3\n#DIV/0!,5,6", "line 2: '#DIV/0!' is not a number"),
        ("1 nan", "NaN"),
        ("1 2".encode("utf-16-le").decode(), "UTF-16, save it as UTF-8"),
        ("1 -1", "sums to zero"),
        ("", "no numbers"),
    ],
)
def test_a_bad_psf_is_refused(content, words, tmp_path):
    (tmp_path / "psf.txt").write_text(content)
    with pytest.raises(ConfigError, match=f"psf.txt: .*{words}"):
        GivenBlur(str(tmp_path / "psf.txt"), Limits())


def test_a_huge_blur_is_refused_before_it_is_built():
    with pytest.raises(ConfigError, match=r"limits\.psf_pixels"):
        blur_model("gaussian:1e6", Limits())
