const atStart = await measure(api.bundle.id);

export async function report() {
  return `${api.bundle.id}: ${await measure(api.bundle.id)} degrees, ${atStart} at the start`;
}
