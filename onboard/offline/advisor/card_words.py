"""The words of the driving card, in English, Ukrainian and Russian."""

LANGUAGES = ("en", "uk", "ru")

_TEXTS = {
    "take_notch": ("Notch {notch}", "Позиція {notch}", "Позиция {notch}"),
    "coast": ("Coast", "Вибіг", "Выбег"),
    "hold": ("Hold {kmh} km/h", "Тримати {kmh} км/год", "Держать {kmh} км/ч"),
    "hold_braked": (
        "Hold {kmh} km/h on the brake",
        "Тримати {kmh} км/год гальмом",
        "Держать {kmh} км/ч тормозом",
    ),
    "brake_to": ("Brake to {kmh} km/h", "Гальмувати до {kmh} км/год", "Тормозить до {kmh} км/ч"),
    "brake_to_stop": ("Brake to stop", "Гальмувати до зупинки", "Тормозить до остановки"),
    "stop": ("Stop", "Зупинка", "Остановка"),
    "stop_for": ("Stop {seconds} s", "Стоянка {seconds} с", "Стоянка {seconds} с"),
    "pass": ("Pass {name}", "Прослідувати {name}", "Проследовать {name}"),
    "line": ("Line {name}", "Лінія {name}", "Линия {name}"),
    "temporary_cue": (
        "Limit {kmh} to km {km} pk {pk}",
        "Обмеж. {kmh} до {km} км {pk} пк",
        "Огран. {kmh} до {km} км {pk} пк",
    ),
    "temporary": ("temporary limit", "тимчасове обмеження", "временное ограничение"),
    "limit": ("limit", "обмеження", "ограничение"),
    "speed": ("speed", "швидкість", "скорость"),
    "coast_point": ("coasting point", "початок вибігу", "начало выбега"),
    "brake_point": ("braking point", "гальмування", "торможение"),
    "gradient": ("gradient, ‰ (+ up)", "ухил, ‰\n(+ підйом)", "уклон, ‰\n(+ подъём)"),
    "motors": ("motors, °C\nabove air", "перегрів\nдвигунів, °C", "перегрев\nдвигателей, °C"),
    "notch": ("notch", "позиція", "позиция"),
    "brake": ("brake", "гальмо", "тормоз"),
    "advised": ("advised", "порада", "совет"),
    "km": ("km", "км", "км"),
    "pk": ("pk", "пк", "пк"),
    "kmh": ("km/h", "км/год", "км/ч"),
    "time": ("time", "час", "время"),
    "do": ("do", "дія", "действие"),
    "stretch": (
        "km {km} pk {pk} to km {to_km} pk {to_pk}",
        "від {km} км {pk} пк до {to_km} км {to_pk} пк",
        "от {km} км {pk} пк до {to_km} км {to_pk} пк",
    ),
    "train": ("Train", "Поїзд", "Поезд"),
    "mass": ("{tonnes} t in all", "маса {tonnes} т", "масса {tonnes} т"),
    "departs": ("leaves at {time}", "відправлення {time}", "отправление {time}"),
    "arrives": ("arrives at {time}", "прибуття {time}", "прибытие {time}"),
    "flat_out": ("flat out {time}", "найменший час {time}", "наименьшее время {time}"),
    "energy_kwh": ("{amount} kWh", "{amount} кВт·год", "{amount} кВт·ч"),
    "fuel_kg": ("{amount} kg of fuel", "{amount} кг палива", "{amount} кг топлива"),
    "margin": (
        "The run keeps {kmh} km/h under each limit.",
        "Запас до кожного обмеження: {kmh} км/год.",
        "Запас до каждого ограничения: {kmh} км/ч.",
    ),
    "no_limit": (
        "The map has no speed limit (hatched), so the train's top speed is taken: {places}.",
        "На карті немає обмеження швидкості (штрихування), взято найбільшу для поїзда: {places}.",
        "На карте нет ограничения скорости (штриховка), взята наибольшая для поезда: {places}.",
    ),
    "no_gradient": (
        "The map has no gradient (hatched), so the line is taken as level: {places}.",
        "На карті немає ухилу (штрихування), колію взято за горизонтальну: {places}.",
        "На карте нет уклона (штриховка), путь принят горизонтальным: {places}.",
    ),
    "map": ("Map: {credit}", "Карта: {credit}", "Карта: {credit}"),
    "notice": (
        "Advice only, and not certified. Signals, speed limits and the rule book come first.",
        "Лише порада, не сертифіковано. Сигнали, обмеження швидкості та інструкції мають перевагу.",
        "Только совет, не сертифицировано. Сигналы, ограничения скорости и инструкции важнее.",
    ),
    "sheet": ("Sheet {number} of {count}", "Аркуш {number} з {count}", "Лист {number} из {count}"),
}


class Words:
    def __init__(self, language: str) -> None:
        self._column = LANGUAGES.index(language)

    def __call__(self, key: str, /, **values: object) -> str:
        return _TEXTS[key][self._column].format(**values)

    def number(self, value: float) -> str:
        """A comma would be read as a decimal mark in Ukrainian and Russian."""
        return f"{value:,.0f}".replace(",", "\u00a0" if self._column else ",")
