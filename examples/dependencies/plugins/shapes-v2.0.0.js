export const circle = ({ radius, color }) => `a ${color} circle of radius ${radius}`;
