"""One receive channel of the radio block. As in the FPGA, each has its own commands and faults."""

import math
from collections import deque, namedtuple

COMMAND_FIFO_DEPTH = 32  # further commands vanish, as in the FPGA
REARM_TICKS = 3  # dead time after a burst or an RX command
RX_LATE, RX_OVERFLOW = 1, 2  # event codes of UHD's radio block

Command = namedtuple("Command", "tick count")  # tick None: at once; count inf: continuous


class ReceiveChain:
    def __init__(self, radio, number):
        self.radio, self.number = radio, number
        self.samples_per_packet = 1000
        self.reset()

    def reset(self):
        self.commands = deque()
        self.left = 0  # samples that the running command still owes
        self.next = self.radio.now  # tick of the next sample, or of the end of the dead time
        self.position = 0  # samples since the start of the command
        self.phase = 0  # ticks by which that start lay off the grid of samples

    def start(self, tick, count):
        radio, faults = self.radio, self.radio.faults
        faults.refresh()
        radio.witness.add("rx_commands", 1)
        if tick is not None and (faults.word == "always_late" or faults.take("late", math.inf)):
            radio.set_time(tick + 1000)
        if len(self.commands) + bool(self.left) < COMMAND_FIFO_DEPTH:
            self.commands.append(Command(tick, count))

    def stop(self):
        self.commands.clear()
        if self.left:
            self._emit(min(self._packet_size(), max(1, self.radio.now - self.next)), last=True)

    def due(self):
        if self.left:
            return self.next + self._packet_size()
        if self.commands:
            return max(self.next, (self.commands[0].tick or 0) // self.radio.decimation)
        return math.inf

    def step(self):
        """Take the next action. False means that the clock has to wait for the host."""
        radio, faults = self.radio, self.radio.faults
        if not self.left:
            command = self.commands.popleft()
            if command.tick is not None and command.tick < radio.ticks:
                radio.link.radio_block.rx_event(self.number, RX_LATE, radio.ticks)
            else:
                self.left, self.next, self.position = command.count, radio.now, 0
                # An untimed command may start on any tick, and here it takes the worst.
                tick = radio.decimation // 2 if command.tick is None else command.tick
                self.phase = tick % radio.decimation
            return True
        full = not radio.link.outlets[self.number].has_room()
        if full and radio.keep_waiting(radio.channel.stall_s):
            return False
        count, exposed = self._packet_size(), self.number == radio.channel.fault_channel
        if full or (exposed and faults.take("overflow", self.position)):
            radio.witness.add("overflows", 1)
            # The FPGA cuts the packet short, marks it end-of-burst, and only then reports.
            self._emit(max(1, count // 2), last=True)
            radio.link.radio_block.rx_event(self.number, RX_OVERFLOW, radio.ticks)
        else:
            lost = exposed and (
                faults.take("drop", self.position) or faults.holds("silent", self.position)
            )
            self._emit(count, last=count == self.left, lost=lost)
        return True

    def _packet_size(self):
        return min(self.samples_per_packet, self.left)

    def _emit(self, count, last, lost=False):
        radio = self.radio
        samples = radio.listen(self.number, self.next, count, self.phase / radio.decimation)
        tick = self.next * radio.decimation + self.phase
        radio.link.outlets[self.number].send(tick, samples, last, lost)
        self.position += count
        self.left = 0 if last else self.left - count
        self.next += count + (REARM_TICKS if last else 0)
