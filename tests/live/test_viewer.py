"""The viewer's side, fed by hand."""

import io
import time

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from tests.processes import ANY_PORT, until
from usrp_isac import process_capture
from usrp_isac.live import pubsub
from usrp_isac.live.batch import Counts, Level
from usrp_isac.live.dashboard import SIZE_INCHES, Dashboard
from usrp_isac.live.painter import Painter
from usrp_isac.live.panels import Waterfall
from usrp_isac.live.update import decode_update, encode_update
from usrp_isac.wire.messages import Message, decode, encode
from usrp_isac.wire.sockets import bound_endpoint

QUIET = Level(-20, -9, 0)


@pytest.fixture
def result(simulate):
    return process_capture(simulate())


@pytest.fixture
def link():
    with (
        pubsub.publishing(ANY_PORT, None, notice_viewers=True) as socket,
        pubsub.subscribing(bound_endpoint(socket), None) as subscriber,
    ):
        until(lambda: subscriber.poll(0.01) or socket.poll(0))
        yield socket.send_multipart, subscriber


def words(figure):
    return " ".join(text.get_text() for text in figure.findobj(Text) if text.get_visible())


def test_old_or_spoilt_data_is_called_so(link, result, monkeypatch):
    send, subscriber = link
    assert subscriber.trouble.startswith("Waiting for tcp://127.0.0.1:")
    for shown, trouble in ((None, "NO USABLE OBSERVATION in the last burst"), (result, None)):
        send(encode_update(0, Counts(), QUIET, [], shown))
        until(lambda: subscriber.poll(0.01))
        assert subscriber.trouble == trouble

    monkeypatch.setattr(pubsub, "STALE_S", 0.2)
    send(encode_update(1, Counts(), QUIET, [], result))
    time.sleep(0.3)
    assert subscriber.trouble.startswith("STALE")
    until(lambda: subscriber.poll(0.01))
    assert subscriber.trouble.startswith("STALE"), "an update that has waited is not new"


def test_a_malformed_update_is_rejected_and_the_next_is_shown(link, result):
    send, subscriber = link
    good = encode_update(7, Counts(), QUIET, [], result)
    message = decode("live", good)
    misfit = Message("update", message.fields, message.arrays | {"map_db": np.ones(3, "<f4")})
    for number, frames in enumerate([[b"junk"], good[:-1], encode("live", misfit)], 1):
        send(frames)
        until(lambda number=number: subscriber.poll(0.01) or subscriber.rejected == number)
    assert subscriber.update is None
    send(good)
    until(lambda: subscriber.poll(0.01))
    assert subscriber.update.header.sequence == 7


def test_the_map_is_gated_about_zero_velocity(result):
    cell = result.velocity_cell_mps
    frames = encode_update(0, Counts(), QUIET, [], result, max_velocity_mps=2.2 * cell)
    arrays = decode_update(frames).arrays
    assert arrays["velocity_mps"] / cell == pytest.approx([-2, -1, 0, 1, 2])
    row, column = np.unravel_index(arrays["map_db"].argmax(), arrays["map_db"].shape)
    assert (row, arrays["range_m"][column]) == (2, pytest.approx(15, abs=0.02))


def test_the_figure_shows_the_target_clipping_and_trouble(result):
    figure = Figure(figsize=SIZE_INCHES)
    dashboard = Dashboard(figure)

    def show(counts):
        return dashboard.show(decode_update(encode_update(0, counts, QUIET, [], result)))

    assert show(Counts())
    dashboard.mark(None)
    lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    for name, measured in result.filters.items():
        range_m, level_db = lines[name.upper()].get_data()
        assert range_m[level_db.argmax()] == pytest.approx(15, abs=0.02)
        assert level_db.max() == pytest.approx(measured.dynamic_range_db, abs=0.01)
    assert "Target 15.0 m" in words(figure)
    assert "CLIPPING" not in words(figure)

    # The clipped burst was skipped, so only the total tells of it.
    assert not show(Counts(clipped_samples=3))
    dashboard.mark("STALE")
    FigureCanvasAgg(figure).draw()
    assert "CLIPPING" in words(figure)
    assert "STALE" in words(figure)


@pytest.mark.parametrize("trouble", [None, "STALE"])
def test_painting_in_layers_and_saving_give_the_whole_figures_picture(result, trouble, monkeypatch):
    monkeypatch.setattr(Waterfall, "_now", staticmethod(lambda: 0))
    updates = [encode_update(0, Counts(n), Level(-n, 0, 0), [f"{n}"], result) for n in (10, 20)]
    plain, layered = (FigureCanvasAgg(Figure(figsize=SIZE_INCHES)) for _ in range(2))
    whole, dashboard = Dashboard(plain.figure), Dashboard(layered.figure)
    painter = Painter(layered.figure, dashboard)
    for update in map(decode_update, updates):
        whole.show(update)
        rebuilt = dashboard.show(update)
        whole.mark(trouble)
        dashboard.mark(trouble)
        painter.paint(everything=rebuilt)
    plain.draw()
    expected = np.array(plain.buffer_rgba())
    # Only the axes' frames differ, which the layers draw under what moves.
    for row, column in np.argwhere((np.array(layered.buffer_rgba()) != expected).any(axis=2)):
        at = column, len(expected) - row
        boxes = [axes.bbox for axes in plain.figure.axes]
        assert any(b.padded(3).contains(*at) and not b.padded(-3).contains(*at) for b in boxes), at
    layered.figure.savefig(saved := io.BytesIO(), format="rgba")
    assert saved.getvalue() == expected.tobytes()
