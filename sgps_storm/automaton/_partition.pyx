# cython: boundscheck=False, wraparound=False, cdivision=True
"""Minimising a transition table: state q moves on letter a to `successors[q * letters + a]`."""

from libc.stdint cimport UINT32_MAX, uint32_t
from libcpp.vector cimport vector

from sgps_storm.base.kernel cimport Heartbeat


cdef struct PartitionBlock:
    # Its states are `members[begin:end]`, and the first `marked` of them are to be split off.
    uint32_t begin
    uint32_t end
    uint32_t marked


cdef class Partition:
    cdef Indices members, position, block, touched
    cdef vector[PartitionBlock] blocks

    cdef int start(self, const Indices& block) except -1:
        cdef uint32_t state, number, begin = 0
        self.block = block
        self.members.resize(block.size())
        self.position.resize(block.size())
        for state in range(block.size()):
            if block[state] >= self.blocks.size():
                self.blocks.resize(block[state] + 1)
            self.blocks[block[state]].end += 1
        for number in range(self.blocks.size()):
            begin += self.blocks[number].end
            self.blocks[number] = PartitionBlock(begin, begin, 0)
        for state in range(block.size()):
            self.blocks[block[state]].begin -= 1
            self.place(state, self.blocks[block[state]].begin)
        return 0

    cdef inline void place(self, uint32_t state, uint32_t position) noexcept:
        self.members[position] = state
        self.position[state] = position

    cdef inline int mark(self, uint32_t state) except -1:
        cdef PartitionBlock* block = &self.blocks[self.block[state]]
        if block.marked == 0:
            self.touched.push_back(self.block[state])
        self.place(self.members[block.begin + block.marked], self.position[state])
        self.place(state, block.begin + block.marked)
        block.marked += 1
        return 0

    cdef int split(self) except -1:
        """Part marked from unmarked states. The smaller side becomes a new block, at the end."""
        cdef uint32_t number, middle, position
        cdef PartitionBlock old, smaller
        for number in self.touched:
            old = self.blocks[number]
            middle = old.begin + old.marked
            self.blocks[number].marked = 0
            if middle == old.end:
                continue
            if old.marked <= old.end - middle:
                smaller = PartitionBlock(old.begin, middle, 0)
                self.blocks[number].begin = middle
            else:
                smaller = PartitionBlock(middle, old.end, 0)
                self.blocks[number].end = middle
            for position in range(smaller.begin, smaller.end):
                self.block[self.members[position]] = self.blocks.size()
            self.blocks.push_back(smaller)
        self.touched.clear()
        return 0


cdef int refine_blocks(const Indices& successors, size_t letters, Indices& block) except -1:
    """Hopcroft's algorithm: split the blocks until each letter moves all states of a block into one block."""
    cdef size_t states = block.size(), letter, cell, splitter = 0
    cdef uint32_t state, source
    # The states that enter q on a letter form a list, which starts at `first` of q and goes on by `following`.
    cdef Indices first, following, targets
    cdef Partition partition = Partition()
    cdef Heartbeat heart
    partition.start(block)
    first.assign(successors.size(), UINT32_MAX)
    following.resize(successors.size())
    for state in range(states):
        heart.beat(letters)
        for letter in range(letters):
            cell = successors[state * letters + letter] * letters + letter
            following[letter * states + state] = first[cell]
            first[cell] = state
    while splitter < partition.blocks.size() < states:
        targets.assign(partition.members.begin() + partition.blocks[splitter].begin,
                       partition.members.begin() + partition.blocks[splitter].end)
        for letter in range(letters):
            heart.beat(targets.size())
            for state in targets:
                source = first[state * letters + letter]
                while source != UINT32_MAX:
                    partition.mark(source)
                    source = following[letter * states + source]
            partition.split()
        splitter += 1
    block.swap(partition.block)
    return 0
