"""The Replay block, after UHD's replay_block_control.cpp and the FPGA's axis_replay.v.

Recording and playing are independent. Recording takes whatever comes, without its times or bursts,
and stalls its input when the buffer is full. Playing reads ahead of the radio, wraps at the end of
its buffer, puts the time on its first packet alone, and always ends with an end of burst.
"""

import math
from collections import deque

import numpy as np
from blocks import CMD_FINITE, CMD_STOP, CMD_TIMED, COMPAT, MTU, Block
from radio_model import TxPacket

MEM_SIZE, REC_RESTART, REC_BASE, REC_SIZE, REC_FULLNESS = 0x04, 0x08, 0x10, 0x18, 0x20
PLAY_BASE, PLAY_SIZE, PLAY_WORDS, PLAY_TIME, PLAY_CMD = 0x28, 0x30, 0x38, 0x40, 0x48
WORDS_PER_PACKET, PLAY_POSITION, FIFO_SPACE = 0x4C, 0x5C, 0x64
WORD_SAMPLES = 4
FIFO_DEPTH = 32
READ_AHEAD_PACKETS = 64  # the buffer of the radio's stream endpoint


class Replay(Block):
    noc_id = 0x4E91A000

    def __init__(self, radio, address_bits):
        super().__init__({COMPAT: 1 << 16 | 1, MEM_SIZE: 32 * WORD_SAMPLES << 16 | address_bits})
        self.radio = radio
        self.memory = np.zeros((1 << address_bits - 2, 2), "<i2")
        self.input, self.commands = deque(), deque()
        self.recorded = self.left = self.position = 0  # all in samples
        self.tick = None

    def read(self, address):
        if address == REC_FULLNESS:
            self.regs[address + 4], self.regs[address] = divmod(4 * self.recorded, 1 << 32)
        elif address == PLAY_POSITION:  # back at the buffer's start when idle
            place = self.read64(PLAY_BASE) + 4 * self.position * bool(self.left)
            self.regs[address + 4], self.regs[address] = divmod(place, 1 << 32)
        return FIFO_DEPTH - len(self.commands) if address == FIFO_SPACE else super().read(address)

    def write(self, address, value):
        super().write(address, value)
        if address == REC_RESTART:
            self.recorded, self.radio.uploading = 0, True
        elif address == PLAY_CMD and value & 3 == CMD_STOP:
            self.commands.clear()
            self.radio.uploading = False
            self.left = min(self.left, WORD_SAMPLES)
        elif address == PLAY_CMD:
            count = self.read64(PLAY_WORDS) * WORD_SAMPLES if value & 3 == CMD_FINITE else math.inf
            self.commands.append((self.read64(PLAY_TIME) if value & CMD_TIMED else None, count))

    def record(self):
        """Take in what waits, while there is room."""
        base, size = self.read64(REC_BASE) // 4, self.read64(REC_SIZE) // 4
        while self.input and self.recorded + len(self.input[0].samples) <= size:
            packet = self.input.popleft()
            self.radio.faults.refresh()
            lost = self.radio.faults.take("seq_error", self.recorded)
            packet.consumed(lost)
            if not lost:
                self.memory[base + self.recorded :][: len(packet.samples)] = packet.samples
                self.recorded += len(packet.samples)
            self.radio.take_link_time(len(packet.samples))
            if packet.eob:
                self.radio.uploading = False
                self.radio.witness.add("uploaded", self.recorded)

    def play(self):
        """Fill the radio's buffer."""
        fifo = self.radio.tx_fifo
        while (self.left or self.commands) and len(fifo) < READ_AHEAD_PACKETS:
            if not self.left:
                (self.tick, self.left), self.position = self.commands.popleft(), 0
            base, size = self.read64(PLAY_BASE) // 4, self.read64(PLAY_SIZE) // 4
            most = min(self.read(WORDS_PER_PACKET) * WORD_SAMPLES, MTU // 4)
            count = min(most, self.left, size - self.position)
            samples = self.memory[base + self.position :][:count].copy()
            self.left, self.position = self.left - count, (self.position + count) % size
            fifo.append(TxPacket(self.tick, not self.left, samples, None))
            self.tick = None
