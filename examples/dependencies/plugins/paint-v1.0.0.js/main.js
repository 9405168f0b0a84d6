export function draw() {
  const circle = api.plugin('shapes').circle(3);
  return api.plugin('glitter')?.sprinkle(circle) ?? `${circle}, without glitter`;
}
