"""The radio: a device clock, timed TX, the paths from it to two receivers, and faults.

Time is counted in samples here, and in ticks of the master clock on the link. The clock follows
wall time, but it waits for a host that falls behind in mid-burst, so results do not depend on the
machine's speed. Only a host that stays away for SIM_STALL seconds gets an overflow or underflow.
"""

import cmath
import math
import time
from collections import deque, namedtuple

import numpy as np
from controls import FaultFile, Witness, read_channel
from receive_chain import REARM_TICKS, ReceiveChain

FULL_SCALE = 32767
LINGER_S = 0.05  # how long the clock waits for a follow-up TX burst
POLL_S = 0.005  # longest sleep between two calls of run()
UNDERFLOW_GAP = 1000  # silent samples that an injected underflow inserts

# Event codes of UHD's radio block.
TX_UNDERFLOW, TX_LATE, TX_BURST_ACK = 1, 2, 3

# samples: int16, shape (n, 2); consumed: tells the host that sent it, if one did
TxPacket = namedtuple("TxPacket", "tick eob samples consumed")


class Radio:
    """The radio's state machines. `link` carries their packets (see chdr_link.ChdrLink)."""

    def __init__(self):
        self.load_channel()
        self.faults = FaultFile()
        self.witness = Witness()
        self.rng = np.random.default_rng(0)
        self.link = None
        self.rate = 100e6
        self.now = 0
        self.wall = time.monotonic()
        self.waiting_since = None
        self.air = deque()  # (tick, complex samples) of what was transmitted
        self.reset()

    def reset(self):
        self.decimation = self.interpolation = 1
        self.uploading, self.link_s = False, 0.0
        self.receivers = [ReceiveChain(self, number) for number in range(2)]
        self.phases_rad = [0.0, 0.0]
        self.reset_tx()

    def load_channel(self):
        self.channel = read_channel()

    # Clock

    @property
    def ticks(self):
        return self.now * self.decimation

    def set_time(self, tick):
        """Jump the clock; running bursts carry on without a gap."""
        shift = tick // self.decimation - self.now
        self.now += shift
        for rx in self.receivers:
            rx.next += shift
        self.tx_next += shift
        self.air = deque((start + shift, samples) for start, samples in self.air)

    def run(self):
        """Advance the clock and play what is due. Return the seconds until the next call."""
        wall = time.monotonic()
        # The cap keeps a pause of this process from making the host's commands late.
        rate = self.rate / self.decimation
        passed_s, self.wall = min(wall - self.wall, 4 * POLL_S), wall
        self.link.refill()
        if self.uploading or self.link_s:
            passed_s, self.link_s = self.link_s, 0.0
        target = self.now + round(passed_s * rate)
        if self.tx_fifo or self.tx_running or any(rx.commands or rx.left for rx in self.receivers):
            self.faults.refresh()
        for _ in range(32):
            rx = min(self.receivers, key=ReceiveChain.due)
            tx_due, rx_due = self._tx_due(), rx.due()
            due = min(tx_due, rx_due)
            if due > target:
                self.now = target
                return min((due - target) / rate, POLL_S)
            self.now = max(self.now, due)
            if not (self._tx_step() if tx_due <= rx_due else rx.step()):
                return POLL_S
            self.waiting_since = None
        return 0

    def take_link_time(self, samples):
        """While the Replay block records, time passes as a real link would need it."""
        self.link_s += samples / self.channel.link_rate_hz

    def keep_waiting(self, limit_s):
        """Hold the clock for the host; False once that has lasted `limit_s`."""
        if self.waiting_since is None:
            self.waiting_since = self.wall
        return self.wall - self.waiting_since < limit_s and self.faults.word != "impatient"

    # Transmitter

    def reset_tx(self):
        self.tx_fifo = deque()
        self.tx_running = self.tx_lingering = self.tx_starved = False
        self.tx_next = self.now  # tick of the next sample, or of the end of the dead time
        self.tx_position = 0  # samples since the start of the burst

    def _tx_due(self):
        if self.tx_running or self.tx_lingering:
            return self.tx_next
        if self.tx_fifo:
            return max(self.tx_next, (self.tx_fifo[0].tick or 0) // self.decimation)
        return math.inf

    def _tx_step(self):
        """Take the next TX action. False means that the clock has to wait for the host."""
        if self.tx_lingering:
            self.tx_lingering = not self.tx_fifo and self.keep_waiting(LINGER_S)
            return not self.tx_lingering
        if not self.tx_fifo:
            self.link.refill()
        if self.tx_running and not self.tx_fifo:
            if self.keep_waiting(self.channel.stall_s):
                return False
            self._tx_underflow(0)
        elif self.tx_running and self.tx_fifo[0].consumed and self._host_stalls():
            self._tx_underflow(UNDERFLOW_GAP)
        else:
            self._tx_play(self.tx_fifo.popleft())
        return True

    def witness_idle(self, samples, eob):
        """Take a packet for the second transmitter, which acknowledges its burst at once."""
        if samples.any():
            self.witness.note(second_tx_emitted=True)
        if eob:
            self.link.radio_block.tx_event(TX_BURST_ACK, self.ticks, number=1)

    def _host_stalls(self):
        always = self.faults.holds("always_underflow", self.tx_position) and not self.tx_starved
        return always or self.faults.take("underflow", self.tx_position)

    def _tx_underflow(self, gap):
        self.link.radio_block.tx_event(TX_UNDERFLOW, self.ticks)
        self.witness.add("underflows", 1)
        self.tx_running, self.tx_starved = False, True
        self.tx_next = self.now + max(gap, REARM_TICKS)

    def _tx_play(self, packet):
        lost = packet.consumed is not None and self.faults.take("seq_error", self.tx_position)
        if packet.consumed:
            packet.consumed(lost)
        self.tx_position += len(packet.samples)
        if packet.eob:
            self.witness.add("bursts", [self.tx_position])
            self.tx_position, self.tx_starved = 0, False
        if lost:
            return
        # As in the FPGA, only a packet that finds the transmitter idle has its time checked.
        if not self.tx_running and packet.tick is not None and packet.tick < self.ticks:
            self.link.radio_block.tx_event(TX_LATE, self.ticks)
            return
        if self.interpolation == self.decimation:
            self.air.append((self.now, packet.samples.astype(np.float32).view(np.complex64)[:, 0]))
        self._forget()
        self.tx_next = self.now + len(packet.samples)
        self.tx_running = not packet.eob
        if packet.eob:
            self.link.radio_block.tx_event(TX_BURST_ACK, self.tx_next * self.decimation)
            self.tx_next += REARM_TICKS
            self.tx_lingering = True

    # Channel

    def retune(self):
        """Give each receive channel a new phase, if this device's are random."""
        if self.channel.random_phases:
            self.phases_rad = self.rng.uniform(-math.pi, math.pi, 2).tolist()
            self.witness.note(phases_rad=self.phases_rad)

    def _forget(self):
        """Drop what was sent too long ago for any receiver to hear."""
        heard = min((rx.next for rx in self.receivers if rx.left), default=self.now)
        longest = max(delay for delay, _, _ in self.channel.paths) + self.channel.skew
        while self.air and self.air[0][0] + len(self.air[0][1]) + longest <= heard:
            self.air.popleft()

    def listen(self, number, tick, count, share):
        """Return a channel's int16 I/Q pairs from `tick + share` on: echoes and noise, clipped."""
        channel = self.channel
        pairs = self.rng.standard_normal((count, 2), dtype=np.float32)
        pairs *= channel.noise * FULL_SCALE / math.sqrt(2)
        signal = pairs.view(np.complex64)[:, 0]
        if channel.tone:
            cycles = channel.tone_hz * self.decimation / self.rate * (tick + np.arange(count))
            signal += channel.tone * FULL_SCALE * np.exp(2j * np.pi * cycles)
        self._forget()
        for delay, gain, azimuth_deg in channel.paths:
            # The second antenna stands half a wavelength from the first.
            phase_rad = number * math.pi * math.sin(math.radians(azimuth_deg))
            gain *= cmath.rect(channel.imbalance**number, phase_rad + self.phases_rad[number])
            sent = tick - delay - number * channel.skew
            # Off the grid, a sample lies between two that were sent.
            self._add_echo(signal, sent, gain * (1 - share))
            if share:
                self._add_echo(signal, sent + 1, gain * share)
        return np.rint(pairs).clip(-FULL_SCALE, FULL_SCALE).astype("<i2")

    def _add_echo(self, signal, tick, gain):
        for start, samples in self.air:
            if start >= tick + len(signal):
                break
            first, end = max(start, tick), min(start + len(samples), tick + len(signal))
            if first < end:
                signal[first - tick : end - tick] += gain * samples[first - start : end - start]
