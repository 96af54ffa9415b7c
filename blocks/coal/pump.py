"""What it takes to lift medium."""

from ...core import Block, Equations, Input, Output, Parameter, Value, Values, accumulated


class PumpPower(Block):
    """power = density · flow · gravity · head/efficiency, and `energy` is its integral since the start.

    The defaults are those of Zhang, Xia and Zhu's corrected-medium pump. Their storage pump has a head of 20 m.
    The efficiency is the same at every flow, and friction is part of the head.
    """

    flow = Input("m^3/s")
    density = Input("kg/m^3")
    power = Output("kW")
    energy = Output("kWh")
    head = Parameter(60.0, "m", at_least=0)
    efficiency = Parameter("80 %", above=0, at_most=1)
    gravity = Parameter(9.8, "m/s^2", above=0)

    def outputs(self, t: Value, x: Values, u: Values, p: Values) -> Equations:
        power = u.density * u.flow * p.gravity * p.head / p.efficiency
        return {"power": power, "energy": accumulated(power)}
