"""The learned model: from channels to a design in batched PyTorch, with no solver.

It is an unrolled primal-dual method. `start` makes a rough design, each of a few `rounds` moves the beamformers, the
artificial noise, the times and their Lagrange multipliers towards the optimality conditions, and `completion` sets
the powers so that every constraint holds. A small recurrent network, the `controller`, chooses the rounds' steps.

Every tensor has five axes: (draw, eavesdropper, user, row, column). An axis that it does not vary along has length 1,
so a number for each user is (draw, 1, user, 1, 1), and multiplies a matrix as it stands. No step reads a tensor's
value on the host, so nothing waits for the device.
"""
