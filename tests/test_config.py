import pytest

from usrp_isac import Config, IsacError, Scene, Target, load_config


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        path = tmp_path / "field.yaml"
        path.write_bytes(text.encode(encoding))
        return load_config(path)

    return load


def test_the_defaults_are_the_loopback_preset(load):
    assert load("") == load("waveform:\nradio:\n") == load_config("loopback") == Config()


def test_a_given_scene_holds_just_what_it_lists(load):
    scene = load("scene: {targets: [{range_m: 30, velocity_mps: 36 km/h}]}").scene
    assert scene == Scene(targets=(Target(30, 10, 0),))
    assert len(scene.paths) == 1


@pytest.mark.parametrize(
    "text", ["2.4e9", "24E8", "2.4e+9", "2400000000", "2_400_000_000", '"2.4 GHz"', "2400MHz"]
)
def test_a_frequency_is_read_however_it_is_written(load, text):
    assert load(f"waveform: {{carrier_hz: {text}}}").waveform.carrier_hz == pytest.approx(2.4e9)


def test_a_leading_zero_is_not_octal(load):
    assert load("observations: 064").observations == 64


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_any_common_encoding_is_read(load, encoding):
    assert load("# café, 5 µs\r\nSeed: 7\r\n", encoding).seed == 7


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("waveform: {fft_sise: 64}", "unknown key waveform.fft_sise; did you mean fft_size?"),
        ("zzz: 1", "unknown key zzz; use one of: waveform"),
        ("scene: {targets: [{range: 1}]}", "unknown key scene.targets[0].range"),
        ("scene: {targets: [{range_m: -1}]}", "scene.targets[0].range_m is -1"),
        ("scene: {targets: {range_m: 1}}", "scene.targets is {'range_m': '1'}; use a list"),
        ("waveform: {cyclic_prefix: 2048}", "waveform.cyclic_prefix is 2048, longer than"),
        ("waveform: {carrier_hz: 3 m}", "waveform.carrier_hz is '3 m'"),
        ("waveform: {symbols: 1.5}", "waveform.symbols is 1.5"),
        ("scene: {snr_db: .nan}", "scene.snr_db is '.nan'"),
        ("scene: {snr_db: 1e999}", "scene.snr_db is inf"),
        ("scene:\n  snr_db: 4,5", "scene.snr_db is '4,5'"),
        ("processing: {window: han}", "processing: there is no window 'han'"),
        ("observations: yes", "observations is True"),
        ("observations: 0", "observations is 0"),
        ("radio: {backend: hackrf}", "radio.backend is 'hackrf'"),
        ("seed: 1\nseed: 2", "line 2: the key seed is given twice"),
        ("seed: [1", "line 1"),
        ("- 1", "the top level is"),
        ("seed: !!python/name:os.getcwd", "line 1"),
        ("format: usrp-isac.config/2", "its format usrp-isac.config/2 is newer"),
    ],
)
def test_a_mistake_is_named(load, text, message):
    with pytest.raises(IsacError) as caught:
        load(text)
    assert f"field.yaml: {message}" in str(caught.value)


def test_the_calibration_is_found_from_the_file_that_names_it(load, tmp_path):
    assert load("calibration: lab/cal.json").calibration == str(tmp_path / "lab" / "cal.json")


@pytest.mark.parametrize("name", ["x310", "x310-200", "n320", "n310", "x410", "b210"])
def test_a_hardware_preset_has_the_papers_spacing_at_a_rate_its_clock_gives(name):
    config = load_config(name)
    waveform, radio = config.waveform, config.radio
    assert waveform.subcarrier_spacing_hz == 100e6 / 1024
    assert waveform.frame_duration_s == pytest.approx(1.28e-3)
    assert float(radio.device_args["master_clock_rate"]) / waveform.sample_rate_hz in (1, 2)
    assert (radio.backend, radio.tx.gain_db) == ("usrp", 0)


def test_paths_are_relative_to_the_file(load, tmp_path):
    config = load("calibration: cal.json\nradio: {keys: keys/laptop}")
    assert config.calibration == str(tmp_path / "cal.json")
    assert config.radio.keys == str(tmp_path / "keys" / "laptop")


def test_an_emptied_file_does_not_silently_become_a_simulation(load, caplog):
    load("# nothing\n")
    assert "field.yaml: is empty, so all defaults apply" in caplog.text


def test_an_empty_file_is_logged_as_a_coded_doubt(tmp_path, caplog):
    (tmp_path / "empty.yaml").touch()
    load_config(tmp_path / "empty.yaml")
    (notice,) = caplog.records[0].args
    assert (notice.code, notice.level) == ("config.empty", "doubt")
