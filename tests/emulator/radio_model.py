"""One radio channel: a device clock, timed RX and TX, a TX-to-RX loopback and faults.

Time is counted in samples here, and in ticks of the master clock on the link. The clock follows
wall time, but it waits for a host that falls behind in mid-burst, so results do not depend on the
machine's speed. Only a host that stays away for SIM_STALL seconds gets an overflow or underflow.
"""

import math
import time
from collections import deque, namedtuple

import numpy as np
from controls import FaultFile, Witness, read_channel

FULL_SCALE = 32767
COMMAND_FIFO_DEPTH = 32  # further RX commands vanish, as in the FPGA
REARM_TICKS = 3  # dead time after a burst or an RX command
LINGER_S = 0.05  # how long the clock waits for a follow-up TX burst
POLL_S = 0.005  # longest sleep between two calls of run()
UNDERFLOW_GAP = 1000  # silent samples that an injected underflow inserts

# Event codes of UHD's radio block.
RX_LATE, RX_OVERFLOW = 1, 2
TX_UNDERFLOW, TX_LATE, TX_BURST_ACK = 1, 2, 3

RxCommand = namedtuple("RxCommand", "tick count")  # tick None: at once; count inf: continuous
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
        self.samples_per_packet = 1000
        self.now = 0
        self.wall = time.monotonic()
        self.waiting_since = None
        self.air = deque()  # (tick of arrival at RX, samples) of what was transmitted
        self.reset()

    def reset(self):
        self.decimation = self.interpolation = 1
        self.uploading, self.link_s = False, 0.0
        self.reset_rx()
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
        self.rx_next += shift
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
        if self.rx_commands or self.rx_left or self.tx_fifo or self.tx_running:
            self.faults.refresh()
        for _ in range(32):
            tx_due, rx_due = self._tx_due(), self._rx_due()
            due = min(tx_due, rx_due)
            if due > target:
                self.now = target
                return min((due - target) / rate, POLL_S)
            self.now = max(self.now, due)
            if not (self._tx_step() if tx_due <= rx_due else self._rx_step()):
                return POLL_S
            self.waiting_since = None
        return 0

    def take_link_time(self, samples):
        """While the Replay block records, time passes as a real link would need it."""
        self.link_s += samples / self.channel.link_rate_hz

    def _keep_waiting(self, limit_s):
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
            self.tx_lingering = not self.tx_fifo and self._keep_waiting(LINGER_S)
            return not self.tx_lingering
        if not self.tx_fifo:
            self.link.refill()
        if self.tx_running and not self.tx_fifo:
            if self._keep_waiting(self.channel.stall_s):
                return False
            self._tx_underflow(0)
        elif self.tx_running and self.tx_fifo[0].consumed and self._host_stalls():
            self._tx_underflow(UNDERFLOW_GAP)
        else:
            self._tx_play(self.tx_fifo.popleft())
        return True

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
            self.air.append((self.now + self.channel.delay, packet.samples))
        self._forget_before(self.rx_next if self.rx_left else self.now)
        self.tx_next = self.now + len(packet.samples)
        self.tx_running = not packet.eob
        if packet.eob:
            self.link.radio_block.tx_event(TX_BURST_ACK, self.tx_next * self.decimation)
            self.tx_next += REARM_TICKS
            self.tx_lingering = True

    # Receiver

    def reset_rx(self):
        self.rx_commands = deque()
        self.rx_left = 0  # samples that the running command still owes
        self.rx_next = self.now  # tick of the next sample, or of the end of the dead time
        self.rx_position = 0  # samples since the start of the command
        self.rx_phase = 0  # ticks by which that start lay off the grid of samples

    def start_rx(self, tick, count):
        self.faults.refresh()
        self.witness.add("rx_commands", 1)
        if tick is not None and (
            self.faults.word == "always_late" or self.faults.take("late", math.inf)
        ):
            self.set_time(tick + 1000)
        if len(self.rx_commands) + bool(self.rx_left) < COMMAND_FIFO_DEPTH:
            self.rx_commands.append(RxCommand(tick, count))

    def stop_rx(self):
        self.rx_commands.clear()
        if self.rx_left:
            self._rx_emit(min(self._rx_packet_size(), max(1, self.now - self.rx_next)), last=True)

    def _rx_packet_size(self):
        return min(self.samples_per_packet, self.rx_left)

    def _rx_due(self):
        if self.rx_left:
            return self.rx_next + self._rx_packet_size()
        if self.rx_commands:
            return max(self.rx_next, (self.rx_commands[0].tick or 0) // self.decimation)
        return math.inf

    def _rx_step(self):
        """Take the next RX action. False means that the clock has to wait for the host."""
        if not self.rx_left:
            command = self.rx_commands.popleft()
            if command.tick is not None and command.tick < self.ticks:
                self.link.radio_block.rx_event(RX_LATE, self.ticks)
            else:
                self.rx_left, self.rx_next, self.rx_position = command.count, self.now, 0
                # An untimed command may start on any tick, and here it takes the worst.
                tick = self.decimation // 2 if command.tick is None else command.tick
                self.rx_phase = tick % self.decimation
            return True
        full = not self.link.rx_has_room()
        if full and self._keep_waiting(self.channel.stall_s):
            return False
        count = self._rx_packet_size()
        if full or self.faults.take("overflow", self.rx_position):
            self.witness.add("overflows", 1)
            # The FPGA cuts the packet short, marks it end-of-burst, and only then reports.
            self._rx_emit(max(1, count // 2), last=True)
            self.link.radio_block.rx_event(RX_OVERFLOW, self.ticks)
        else:
            self._rx_emit(
                count,
                last=count == self.rx_left,
                lost=self.faults.take("drop", self.rx_position)
                or self.faults.holds("silent", self.rx_position),
            )
        return True

    def _rx_emit(self, count, last, lost=False):
        tick = self.rx_next * self.decimation + self.rx_phase
        self.link.rx_data(tick, self._listen(self.rx_next, count), last, lost)
        self.rx_position += count
        self.rx_left = 0 if last else self.rx_left - count
        self.rx_next += count + (REARM_TICKS if last else 0)

    # Channel

    def _forget_before(self, tick):
        while self.air and self.air[0][0] + len(self.air[0][1]) <= tick:
            self.air.popleft()

    def _listen(self, tick, count):
        """Return the ADC's int16 I/Q pairs from `tick` on: the echo plus noise, clipped."""
        signal = self.rng.standard_normal((count, 2), dtype=np.float32)
        signal *= self.channel.noise * FULL_SCALE / math.sqrt(2)
        if self.channel.tone:
            cycles = self.channel.tone_hz * self.decimation / self.rate * (tick + np.arange(count))
            tone = self.channel.tone * FULL_SCALE * np.exp(2j * np.pi * cycles)
            signal += tone.view(float).reshape(-1, 2)
        self._forget_before(tick)
        # Off the grid, a sample lies between two that were sent.
        share = self.rx_phase / self.decimation
        self._add_echo(signal, tick, 1 - share)
        if share:
            self._add_echo(signal, tick + 1, share)
        return np.rint(signal).clip(-FULL_SCALE, FULL_SCALE).astype("<i2")

    def _add_echo(self, signal, tick, weight):
        for start, samples in self.air:
            if start >= tick + len(signal):
                break
            first, end = max(start, tick), min(start + len(samples), tick + len(signal))
            if first < end:
                signal[first - tick : end - tick] += (
                    weight * self.channel.gain * samples[first - start : end - start]
                )
