// Plays well for four seconds, and then never returns.
let ticks = 0;

launch(0xe879f9, (ship) => {
  if (++ticks > 240) for (;;);
  return { heading: ship.angleTo(ship.gem() ?? ship) };
});
