"""The registers of the FPGA's blocks, as UHD's block controllers use them."""

import math

from radio_model import TX_LATE

MTU = 8016

# Registers of the radio block; those from 0x1000 on belong to channel 0, and repeat for 1.
CHANNEL_STEP = 0x80
COMPAT, TIME_LO, TIME_HI, WIDTH = 0x0, 0x4, 0x8, 0x1004
RX_CMD, RX_COUNT, RX_TIME, RX_PACKET_SIZE = 0x1014, 0x1018, 0x1020, 0x1028
RX_EVENT_ROUTE, TX_EVENT_ROUTE = 0x1030, 0x104C  # three words each: port, endpoint, address
RX_DATA_REGS = (0x103C, 0x10BC)  # both channels; the TX idle value is one word above
CMD_STOP, CMD_FINITE, CMD_TIMED = 0, 1, 1 << 31
# An N310 reaches its daughterboard's CPLD over SPI.
SPI_DATA, SPI_READBACK, SPI_READ, CPLD_SIGNATURE = 0x80550, 0x80088, 1 << 23, 0xCAFE

# Registers of the DDC and the DUC, which take N samples in for M out.
HALF_BANDS, MOST_CIC, RATE_N, RATE_M = 8, 16, 128 * 8, 129 * 8


class Block:
    """A block whose registers keep what is written."""

    def __init__(self, regs):
        self.regs = regs

    def read(self, address):
        return self.regs.get(address, 0)

    def read64(self, address):
        return self.regs.get(address + 4, 0) << 32 | self.regs.get(address, 0)

    def write(self, address, value):
        self.regs[address] = value


class RadioBlock(Block):
    """Passes commands to radio_model.Radio, and its events to `send_event`."""

    noc_id = 0x12AD1000

    def __init__(self, radio, send_event):
        super().__init__({COMPAT: radio.channel.radio_compat << 16 | 1, WIDTH: 32 << 16 | 1})
        self.radio, self.send_event = radio, send_event
        self.cpld = {0: CPLD_SIGNATURE, 2: 5}  # and its major revision

    def read(self, address):
        if address == TIME_LO:
            self.regs[TIME_HI], self.regs[TIME_LO] = divmod(self.radio.ticks, 1 << 32)
        elif address in RX_DATA_REGS:  # UHD's codec self-test reads back the TX idle value
            address += 4
        return super().read(address)

    def write(self, address, value):
        super().write(address, value)
        if address == SPI_DATA:
            self._talk_to_cpld(value >> 8)
        for rx in self.radio.receivers:
            base = rx.number * CHANNEL_STEP
            if address == base + RX_PACKET_SIZE:
                rx.samples_per_packet = min(value, (MTU - 16) // 4)
            elif address == base + RX_CMD and value & 3 == CMD_STOP:
                rx.stop()
            elif address == base + RX_CMD:
                count = self.read64(base + RX_COUNT) // self.radio.decimation
                tick = self.read64(base + RX_TIME) if value & CMD_TIMED else None
                rx.start(tick, count if value & 3 == CMD_FINITE else math.inf)

    def _talk_to_cpld(self, word):
        register = word >> 16 & 0x7F
        if word & SPI_READ:
            self.regs[SPI_READBACK] = self.cpld.get(register, 0)
        elif register > 2:
            self.cpld[register] = word & 0xFFFF

    def rx_event(self, number, code, tick):
        self._event(RX_EVENT_ROUTE + number * CHANNEL_STEP, code, tick, droppable=False)

    def tx_event(self, code, tick, number=0):
        self._event(TX_EVENT_ROUTE + number * CHANNEL_STEP, code, tick, droppable=code == TX_LATE)

    def _event(self, route, code, tick, droppable):
        self.send_event(self.read(route), self.read(route + 8), code, tick, droppable)


class Resampler(Block):
    """A DDC or a DUC. Only its ratio matters, which the radio's model applies."""

    def __init__(self, radio, down):
        super().__init__({COMPAT: 1, HALF_BANDS: 3, MOST_CIC: 255})
        self.radio, self.noc_id = radio, 0xDDC00000 if down else 0xD0C00000
        self.register, self.ratio = (RATE_N, "decimation") if down else (RATE_M, "interpolation")

    def write(self, address, value):
        if address == self.register:
            setattr(self.radio, self.ratio, value)
